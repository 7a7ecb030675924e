// The Port Control Protocol (RFC 6887), and NAT-PMP (RFC 6886), which it replaced. A router serves both on one port.
import { randomBytes } from "node:crypto";
import { askRouter } from "./datagrams.ts";
import type { Lease, Mapper, MappingRequest } from "./mapper.ts";

const PORT = 5351;
/** The bit of an opcode that marks an answer. */
const ANSWER = 0x80;
const TCP = 6;
/** The names of the result codes, from 1. The first two are the same in both protocols. */
const REFUSALS = ["the version is not supported", "not authorised"];

/** Maps a port by PCP's MAP opcode (RFC 6887, sections 7 and 11). */
export class PcpMapper implements Mapper {
  readonly name = "PCP";
  /** Only a request with a mapping's own nonce can renew or delete it. */
  readonly #nonce = randomBytes(12);
  readonly #port: number;

  constructor(port = PORT) {
    this.#port = port;
  }

  async map({ router, ownPort, outsidePort, lifetimeS }: MappingRequest, abort: AbortSignal): Promise<Lease> {
    const write = (ownHost: string): Buffer => {
      const request = Buffer.alloc(60);
      request.set([2, 1]);
      request.writeUInt32BE(lifetimeS, 4);
      request.set(asIpv6(ownHost), 8);
      request.set(this.#nonce, 24);
      request.writeUInt8(TCP, 36);
      request.writeUInt16BE(ownPort, 40);
      request.writeUInt16BE(outsidePort, 42);
      request.set(asIpv6("0.0.0.0"), 44);
      return request;
    };
    const read = (answer: Buffer): Lease | undefined => {
      if (answer.length < 4 || answer.readUInt8(1) < ANSWER) return undefined;
      // A router that knows only NAT-PMP answers in that protocol.
      if (answer.readUInt8(0) !== 2) throw refusal(1);
      const isOwn = answer.length >= 60 && this.#nonce.equals(answer.subarray(24, 36));
      if (answer.readUInt8(3) !== 0 && (isOwn || answer.length < 60)) throw refusal(answer.readUInt8(3));
      if (!isOwn || answer.readUInt8(36) !== TCP || answer.readUInt16BE(40) !== ownPort) return undefined;
      return { lifetimeS: answer.readUInt32BE(4), outsidePort: answer.readUInt16BE(42) };
    };
    return (await askRouter({ host: router, port: this.#port }, write, read, abort)).answer;
  }

  async unmap(request: MappingRequest, abort: AbortSignal): Promise<void> {
    await this.map({ ...request, outsidePort: 0, lifetimeS: 0 }, abort);
  }
}

/** Maps a port by NAT-PMP (RFC 6886, sections 3.3 and 3.4). */
export class NatPmpMapper implements Mapper {
  readonly name = "NAT-PMP";
  readonly #port: number;

  constructor(port = PORT) {
    this.#port = port;
  }

  async map({ router, ownPort, outsidePort, lifetimeS }: MappingRequest, abort: AbortSignal): Promise<Lease> {
    const mapTcp = 2;
    const request = Buffer.alloc(12);
    request.set([0, mapTcp]);
    request.writeUInt16BE(ownPort, 4);
    request.writeUInt16BE(outsidePort, 6);
    request.writeUInt32BE(lifetimeS, 8);
    const read = (answer: Buffer): Lease | undefined => {
      if (answer.length < 4 || answer.readUInt8(1) !== ANSWER + mapTcp) return undefined;
      if (answer.readUInt8(0) !== 0) throw refusal(1);
      if (answer.readUInt16BE(2) !== 0) throw refusal(answer.readUInt16BE(2));
      if (answer.length < 16 || answer.readUInt16BE(8) !== ownPort) return undefined;
      return { outsidePort: answer.readUInt16BE(10), lifetimeS: answer.readUInt32BE(12) };
    };
    return (await askRouter({ host: router, port: this.#port }, () => request, read, abort)).answer;
  }

  async unmap(request: MappingRequest, abort: AbortSignal): Promise<void> {
    await this.map({ ...request, outsidePort: 0, lifetimeS: 0 }, abort);
  }
}

function refusal(code: number): Error {
  return new Error(REFUSALS[code - 1] ?? `refused with code ${code}`);
}

/** The 16 bytes of the IPv6 address that maps an IPv4 address. */
function asIpv6(host: string): number[] {
  return [...Array<number>(10).fill(0), 0xff, 0xff, ...host.split(".").map(Number)];
}
