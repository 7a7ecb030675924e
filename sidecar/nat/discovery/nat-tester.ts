import { status } from "@grpc/grpc-js";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import {
  NatTesterClient,
  NatTesterService,
  type NatTesterServer,
} from "../../../proto/generated/halocast/v1/services.ts";
import { TokenBuckets } from "../../../common/base/token-bucket.ts";
import { pick } from "../../../common/base/random.ts";
import type { PeerCalls } from "../../grpc/connections.ts";
import type { Endpoint, ServiceHost } from "../../grpc/endpoint.ts";
import { ask } from "../../../common/grpc/client.ts";
import { callerOf } from "../../grpc/authoriser.ts";
import { answerWith, Refusal } from "../../../common/identity/refusal.ts";
import type { GossipDriver } from "../relays/gossip-driver.ts";

const PROBE_MS = 2500;
/** The rate limit for each pair of a caller and a record. */
const TESTS = { burst: 6, perSecond: 0.1 };

/**
 * Serves the `NatTester` RPCs, by which an edge asks to be dialled. A probe goes only to an address that the source has
 * signed. If it can, it comes from a second public edge, as in the thesis, so that the caller's NAT has not seen the
 * sender.
 */
export function serveNatTester(
  endpoint: Endpoint,
  host: ServiceHost,
  connections: PeerCalls,
  gossip: GossipDriver,
  isRecordSigned: (record: Contact) => boolean,
): void {
  const tests = new TokenBuckets();
  const checked = (caller: string, record: Contact | undefined): Contact => {
    if (!record || !isRecordSigned(record))
      throw new Refusal(status.INVALID_ARGUMENT, "the peer record has no valid signature");
    if (tests.of(`${caller} ${record.id}`).take(TESTS, performance.now())) return record;
    throw new Refusal(status.RESOURCE_EXHAUSTED, "too many tests");
  };
  const probe = async (record: Contact): Promise<void> => {
    const abort = AbortSignal.timeout(PROBE_MS);
    const socket = await endpoint.dial(record.address, record, "probe", abort);
    // The socket stays open, because the edge has yet to read this end's certificate.
    setTimeout(() => socket.destroy(), PROBE_MS).unref();
    socket.resume();
  };
  const forward = (record: Contact): Promise<unknown> => {
    const second = pick(gossip.publicPeersAwayFrom(record), Math.random);
    if (!second) return probe(record);
    return connections
      .use(second, (grpc) => ask(PROBE_MS, (...rest) => grpc.client(NatTesterClient).forward({ record }, ...rest)))
      .catch(() => probe(record));
  };
  /** Answers the call at once. The edge learns the result from the probe itself. */
  const begin = (test: Promise<unknown>): object => {
    test.catch(() => undefined);
    return {};
  };
  const service: NatTesterServer = {
    match: (call, answer) =>
      answerWith(answer, () => {
        const { id } = callerOf(call);
        if (call.request.record?.id !== id)
          throw new Refusal(status.INVALID_ARGUMENT, "the peer record is not the caller's");
        return begin(forward(checked(id, call.request.record)));
      }),
    forward: (call, answer) => answerWith(answer, () => begin(probe(checked(callerOf(call).id, call.request.record)))),
  };
  host.addService(NatTesterService, service);
}
