import { CAUSES } from "../session/causes.ts";
import type { KeyCheck } from "../session/stream-key.ts";
import type { TcpProtocol } from "../session/tcp-listener.ts";
import { textIn } from "./amf.ts";
import { RtmpConnection, USER_EVENTS, VERSION, type Command, type RtmpRole } from "./connection.ts";

const STREAM_ID = 1;
/** How the source introduces itself. Encoders expect what Flash Media Server said. */
const SERVER = { fmsVer: "FMS/3,0,1,123", capabilities: 31 };

/** The protocol that takes RTMP publishers. Without a key check, anyone may publish. */
export function rtmpPublishing(isKey: KeyCheck | undefined): TcpProtocol {
  return {
    firstBytes: String.fromCharCode(VERSION),
    receive(socket, session) {
      const connection = new RtmpConnection(socket, session);
      return connection.run(new ServerRole(connection, isKey));
    },
  };
}

/** Answers the commands of one publisher (RTMP 1.0, section 7.3.1). */
class ServerRole implements RtmpRole {
  readonly #connection: RtmpConnection;
  readonly #isKey: KeyCheck | undefined;
  #application = "";
  #isPublishing = false;

  constructor(connection: RtmpConnection, isKey: KeyCheck | undefined) {
    this.#connection = connection;
    this.#isKey = isKey;
  }

  command({ name, transaction, streamId, args: [properties, streamName] }: Command): void {
    const connection = this.#connection;
    switch (name) {
      case "connect": {
        this.#application = textIn(properties, "app");
        connection.announceWindow(true);
        connection.userControl(USER_EVENTS.streamBegin, 0);
        const success = status("status", "NetConnection.Connect.Success", "Connected.");
        return connection.command(0, "_result", transaction, SERVER, { ...success, objectEncoding: 0 });
      }
      case "FCPublish":
        return connection.command(0, "onFCPublish", 0, null, status("status", "NetStream.Publish.Start", "Go on."));
      case "createStream":
        return connection.command(0, "_result", transaction, null, STREAM_ID);
      case "publish":
        return this.#publish(streamId, typeof streamName === "string" ? streamName : "");
      case "play":
        this.#onStatus(streamId, "error", "NetStream.Play.Failed", "Play from an edge.");
        return connection.end("it wants to play, not to publish. Players take the stream from an edge");
      case "FCUnpublish":
      case "closeStream":
      case "deleteStream":
        // Some encoders begin by clearing away an earlier stream.
        return this.#isPublishing ? connection.end(CAUSES.ended) : undefined;
      default:
        if (transaction !== 0 && !name.startsWith("_")) connection.command(0, "_result", transaction, null, null);
    }
  }

  earlyMedia(): void {
    if (this.#isKey) this.#connection.end(CAUSES.wrongKey);
    else this.#connection.accept();
  }

  #publish(streamId: number, name: string): void {
    const connection = this.#connection;
    if (this.#isKey && !this.#isKey(`/${this.#application}/${name}`)) {
      this.#onStatus(streamId, "error", "NetStream.Publish.BadName", "Wrong stream key.");
      return connection.end(CAUSES.wrongKey);
    }
    this.#isPublishing = true;
    connection.accept();
    connection.userControl(USER_EVENTS.streamBegin, streamId);
    this.#onStatus(streamId, "status", "NetStream.Publish.Start", "Publishing.");
  }

  #onStatus(streamId: number, ...fields: Parameters<typeof status>): void {
    this.#connection.command(streamId, "onStatus", 0, null, status(...fields));
  }
}

function status(level: "status" | "error", code: string, description: string): Record<string, string> {
  return { level, code, description };
}
