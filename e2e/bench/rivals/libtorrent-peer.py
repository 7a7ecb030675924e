# One libtorrent peer, tuned for a small private swarm. It finds nobody by itself: it only dials the addresses it is given.
# "make FILE TORRENT" writes a torrent. "run TORRENT FOLDER HOST PEERS..." prints "ready", dials the peers when it reads a
# line, prints "done" when it has the file, and seeds until its input ends.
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
handle = session.add_torrent({"ti": lt.torrent_info(torrent), "save_path": folder})
handle.unset_flags(lt.torrent_flags.auto_managed)
handle.resume()
while handle.status().state not in (lt.torrent_status.downloading, lt.torrent_status.seeding):
    time.sleep(0.05)
print("ready", flush=True)
sys.stdin.readline()
for peer in peers:
    handle.connect_peer((peer, PORT))
while not handle.status().is_seeding:
    time.sleep(0.05)
print("done", flush=True)
sys.stdin.read()
