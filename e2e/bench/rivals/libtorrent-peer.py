# One libtorrent peer, tuned for a small private swarm. It finds nobody by itself: it only dials the addresses it is given.
# "make FILE TORRENT" writes a torrent. "run TORRENT FOLDER HOST PEERS..." prints a word after each step, and then waits
# for a line: "ready" with a session (and the seed with its file checked), "added" once it has added the torrent, and
# "done" once it has dialled the peers and has the file. It seeds until its input ends.
import os
import sys
import time

import libtorrent as lt

PORT = 6881

if sys.argv[1] == "make":
    files = lt.file_storage()
    lt.add_files(files, sys.argv[2])
    torrent = lt.create_torrent(files, 64 * 1024, lt.create_torrent.v1_only)
    lt.set_piece_hashes(torrent, os.path.dirname(sys.argv[2]))
    with open(sys.argv[3], "wb") as out:
        out.write(lt.bencode(torrent.generate()))
    sys.exit()

torrent, folder, host, *peers = sys.argv[2:]
session = lt.session(
    {
        "listen_interfaces": f"{host}:{PORT}",
        "enable_dht": False,
        "dht_bootstrap_nodes": "",
        "enable_lsd": False,
        "enable_upnp": False,
        "enable_natpmp": False,
        # TCP with no choking, and short request queues, so that a slow peer holds back few pieces.
        "enable_incoming_utp": False,
        "enable_outgoing_utp": False,
        "unchoke_slots_limit": -1,
        "request_queue_time": 1,
        "initial_picker_threshold": 0,
        "tick_interval": 100,
        "connection_speed": 200,
        "min_reconnect_time": 1,
        "close_redundant_connections": False,
    }
)


def add():
    params = lt.add_torrent_params()
    params.ti = lt.torrent_info(torrent)
    params.save_path = folder
    params.flags &= ~(lt.torrent_flags.auto_managed | lt.torrent_flags.paused)
    added = session.add_torrent(params)
    while added.status().state not in (lt.torrent_status.downloading, lt.torrent_status.seeding):
        time.sleep(0.005)
    return added


def say(word):
    print(word, flush=True)
    sys.stdin.readline()


# The seed is the first peer, so it has none to dial.
handle = None if peers else add()
say("ready")
if peers:
    handle = add()
say("added")
for peer in peers:
    handle.connect_peer((peer, PORT))
while not handle.status().is_seeding:
    time.sleep(0.05)
print("done", flush=True)
sys.stdin.read()
