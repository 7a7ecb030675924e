import { onTestFinished } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { Subscription } from "../../../proto/generated/halocast/v1/block.ts";
import { OverlayService } from "../../../proto/generated/halocast/v1/services.ts";
import { Heartbeat, Join } from "../../../proto/generated/halocast/v1/session.ts";
import { begin, blank, listening, connectionTo } from "../../grpc/testing/sockets.ts";

/** A member that a test works by hand. It joins, keeps its session alive, and only listens at its address. */
export class ScriptedPeer {
  static async join(registrar, identity) {
    const { address, endpoint } = await listening(identity);
    endpoint.addService(OverlayService, { converse: (call) => call.resume() });
    const grpc = await connectionTo(registrar, identity);
    const join = { body: { $case: "join", value: { ...blank(Join), address } } };
    const session = begin(grpc, "Registrar/Session", join);
    const scripted = Object.assign(new ScriptedPeer(), { identity, grpc, session, outcome: await session.outcome });
    const timer = setInterval(() => scripted.say("heartbeat", blank(Heartbeat)), 500);
    void session.ended.then(() => clearInterval(timer));
    onTestFinished(() => clearInterval(timer));
    return scripted;
  }

  say($case, value) {
    this.session.call.write({ body: { $case, value } });
  }

  /** Waits for the registrar to have said a kind of thing, and returns the latest. */
  heard($case) {
    return eventually(() => this.session.answers.findLast(({ body }) => body.$case === $case).body.value);
  }

  /** The first feed that it was assigned, as a parent's address and what to ask there. */
  async feed() {
    const { epoch } = await this.heard("welcome");
    const { parent, ...feed } = await eventually(
      async () => (await this.heard("assignment")).feeds[0] ?? Promise.reject(),
    );
    return { address: parent.address, subscription: { ...blank(Subscription), ...feed, epoch } };
  }
}
