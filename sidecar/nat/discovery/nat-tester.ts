import { status } from "@grpc/grpc-js";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import {
  NatTesterClient,
  NatTesterService,
  type NatTesterServer,
} from "../../../proto/generated/halocast/v1/services.ts";
import { TokenBuckets } from "../../../common/base/token-bucket.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import { pick } from "../../../common/base/random.ts";
import type { Connections } from "../../grpc/connections.ts";
import { dial } from "../../../common/grpc/dial.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { ask } from "../../../common/grpc/client.ts";
import { callerOf } from "../../grpc/authoriser.ts";
import { answerWith, Refusal } from "../../../common/identity/refusal.ts";

const KNOCK_MS = 2500;
/** For each caller and each card. */
const TESTS = { burst: 6, perSecond: 0.1 };

export interface TesterHost {
  readonly endpoint: Endpoint;
  readonly connections: Connections;
  isRecordSigned(record: Contact): boolean;
  publicPeers(): Contact[];
}

/** The NatTester service. It knocks only where the source has vouched that an edge is. */
export function serveNatTester(host: TesterHost): void {
  const { endpoint, connections } = host;
  const tests = new TokenBuckets();
  const checked = (caller: string, record: Contact | undefined): Contact => {
    if (!record || !host.isRecordSigned(record))
      throw new Refusal(status.INVALID_ARGUMENT, "the card has no good voucher");
    if (tests.of(`${caller} ${record.id}`).take(TESTS, performance.now())) return record;
    throw new Refusal(status.RESOURCE_EXHAUSTED, "too many tests");
  };
  const knock = async (record: Contact): Promise<void> => {
    const signal = AbortSignal.timeout(KNOCK_MS);
    const socket = await endpoint.secure(await dial(record.address, signal), record, "knock", signal);
    // The other end has yet to read this one's certificate.
    setTimeout(() => socket.destroy(), KNOCK_MS).unref();
    socket.resume();
  };
  const pass = (record: Contact): Promise<unknown> => {
    const isElsewhere = ({ address }: Contact): boolean =>
      splitAddress(address).host !== splitAddress(record.address).host;
    const second = pick(host.publicPeers().filter(isElsewhere), Math.random);
    if (!second) return knock(record);
    return connections
      .use(second, (wire) => ask(KNOCK_MS, (...rest) => wire.client(NatTesterClient).forward({ record }, ...rest)))
      .catch(() => knock(record));
  };
  const begin = (test: Promise<unknown>): object => {
    test.catch(() => undefined);
    return {};
  };
  const service: NatTesterServer = {
    match: (call, answer) =>
      answerWith(answer, () => {
        const { id } = callerOf(call);
        if (call.request.record?.id !== id) throw new Refusal(status.INVALID_ARGUMENT, "the card is not the caller's");
        return begin(pass(checked(id, call.request.record)));
      }),
    forward: (call, answer) => answerWith(answer, () => begin(knock(checked(callerOf(call).id, call.request.record)))),
  };
  endpoint.addService(NatTesterService, service);
}
