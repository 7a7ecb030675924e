import { status } from "@grpc/grpc-js";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import {
  NatTesterClient,
  NatTesterService,
  type NatTesterServer,
} from "../../../proto/generated/halocast/v1/services.ts";
import { Allowances } from "../../../common/base/token-bucket.ts";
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
  isVouched(card: Contact): boolean;
  publicPeers(): Contact[];
}

/** The NatTester service. It knocks only where the source has vouched that an edge is. */
export function serveNatTester(host: TesterHost): void {
  const { endpoint, connections } = host;
  const tests = new Allowances();
  const checked = (caller: string, card: Contact | undefined): Contact => {
    if (!card || !host.isVouched(card)) throw new Refusal(status.INVALID_ARGUMENT, "the card has no good voucher");
    if (tests.of(`${caller} ${card.id}`).take(TESTS, performance.now())) return card;
    throw new Refusal(status.RESOURCE_EXHAUSTED, "too many tests");
  };
  const knock = async (card: Contact): Promise<void> => {
    const signal = AbortSignal.timeout(KNOCK_MS);
    const socket = await endpoint.secure(await dial(card.address, signal), card, "knock", signal);
    // The other end has yet to read this one's certificate.
    setTimeout(() => socket.destroy(), KNOCK_MS).unref();
    socket.resume();
  };
  const pass = (card: Contact): Promise<unknown> => {
    const isElsewhere = ({ address }: Contact): boolean =>
      splitAddress(address).host !== splitAddress(card.address).host;
    const second = pick(host.publicPeers().filter(isElsewhere), Math.random);
    if (!second) return knock(card);
    return connections
      .use(second, (wire) => ask(KNOCK_MS, (...rest) => wire.client(NatTesterClient).forward({ card }, ...rest)))
      .catch(() => knock(card));
  };
  const begin = (test: Promise<unknown>): object => {
    test.catch(() => undefined);
    return {};
  };
  const service: NatTesterServer = {
    match: (call, answer) =>
      answerWith(answer, () => {
        const { id } = callerOf(call);
        if (call.request.card?.id !== id) throw new Refusal(status.INVALID_ARGUMENT, "the card is not the caller's");
        return begin(pass(checked(id, call.request.card)));
      }),
    forward: (call, answer) => answerWith(answer, () => begin(knock(checked(callerOf(call).id, call.request.card)))),
  };
  endpoint.addService(NatTesterService, service);
}
