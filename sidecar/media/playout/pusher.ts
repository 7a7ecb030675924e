import { randomBytes } from "node:crypto";
import { createSocket, type Socket } from "node:dgram";
import { isIPv6 } from "node:net";
import { TICKS_A_MS } from "../mpegts/packet.ts";
import { Alarm, now } from "../../../common/process/alarm.ts";
import { codeOf } from "../../../common/source-url/input-error.ts";
import { hostOf } from "../../../common/source-url/source-url.ts";
import type { Guard } from "../../../common/process/guard.ts";
import { PushSchedule } from "./push-schedule.ts";

const RETRY_MS = 2000;
/** The first two bytes of an RTP header: version 2, and the payload type of MPEG-TS (RFC 3551). */
const RTP_START = 0x8021;

export interface PushEvents {
  sent(): void;
  /** Called for each datagram that was not sent. The cause is given only when it is new. */
  failed(url: string, cause: string | undefined): void;
}

/** Sends the stream, unasked, to UDP and RTP addresses, multicast or not. */
export class Pusher {
  readonly #events: PushEvents;
  readonly #targets = new Map<string, PushTarget>();
  readonly #alarm: Alarm;
  #schedule = new PushSchedule();

  constructor(events: PushEvents, guard: Guard) {
    this.#events = events;
    this.#alarm = new Alarm(() => guard(() => this.#send()));
  }

  play(payload: Uint8Array, deadlineMs: number, urls: readonly string[]): void {
    this.#setTargets(urls);
    if (urls.length === 0) return;
    this.#schedule.add(payload, deadlineMs);
    this.#alarm.by(this.#schedule.dueAtMs);
  }

  close(): void {
    this.#alarm.stop();
    this.#setTargets([]);
  }

  #setTargets(urls: readonly string[]): void {
    for (const [url, target] of this.#targets) {
      if (urls.includes(url)) continue;
      target.close();
      this.#targets.delete(url);
      if (urls.length === 0) this.#schedule = new PushSchedule();
    }
    for (const url of urls) if (!this.#targets.has(url)) this.#targets.set(url, new PushTarget(url, this.#events));
  }

  #send(): void {
    for (const packets of this.#schedule.take(now())) for (const target of this.#targets.values()) target.send(packets);
    this.#alarm.by(this.#schedule.dueAtMs);
  }
}

class PushTarget {
  readonly #url: string;
  readonly #events: PushEvents;
  /** An RTP header with a random sender, sequence and clock. */
  readonly #header = randomBytes(12);
  #socket: Socket | undefined;
  #address: { host: string; port: number } | undefined;
  #openedAtMs = -Infinity;
  #cause: string | undefined;

  constructor(url: string, events: PushEvents) {
    this.#url = url;
    this.#events = events;
    this.#header.writeUInt16BE(RTP_START);
    this.#open();
  }

  send(packets: readonly Buffer[]): void {
    if (!this.#socket && now() - this.#openedAtMs >= RETRY_MS) this.#open();
    if (!this.#socket || !this.#address) return this.#events.failed(this.#url, undefined);
    const datagram = this.#url.startsWith("rtp:") ? [this.#nextHeader(), ...packets] : packets;
    this.#socket.send(datagram, this.#address.port, this.#address.host, (error) => {
      if (error) return this.#fail(error);
      this.#cause = undefined;
      this.#events.sent();
    });
  }

  close(): void {
    this.#socket?.close();
    this.#socket = this.#address = undefined;
  }

  /** Opens the socket. `send` tries again after a failure, because an interface may come up after the pod does. */
  #open(): void {
    const failed = (error: unknown): void => {
      this.close();
      this.#fail(error);
    };
    this.#openedAtMs = now();
    if (!URL.canParse(this.#url)) return failed({ code: "EINVAL" });
    const url = new URL(this.#url);
    const { port, searchParams } = url;
    const host = hostOf(url);
    const [ttl, localAddress] = [searchParams.get("ttl"), searchParams.get("localaddr")];
    const socket = (this.#socket = createSocket(isIPv6(host) ? "udp6" : "udp4").on("error", failed));
    socket.bind(0, localAddress ?? undefined, () => {
      try {
        if (ttl) socket.setMulticastTTL(Number(ttl));
        if (localAddress) socket.setMulticastInterface(localAddress);
        if (!Number(port)) throw Object.assign(new Error(), { code: "EINVAL" });
        this.#address = { host, port: Number(port) };
      } catch (error) {
        failed(error);
      }
    });
  }

  #fail(error: unknown): void {
    const cause = codeOf(error);
    this.#events.failed(this.#url, cause === this.#cause ? undefined : cause);
    this.#cause = cause;
  }

  #nextHeader(): Buffer {
    this.#header.writeUInt16BE((this.#header.readUInt16BE(2) + 1) & 0xffff, 2);
    this.#header.writeUInt32BE(Math.floor(now() * TICKS_A_MS) % 2 ** 32, 4);
    return Buffer.from(this.#header);
  }
}
