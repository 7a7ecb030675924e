import { onlyNearby } from "../media/playout/answers.ts";
import { isInStream } from "../media/playout/live-stream.ts";
import { playerRoutes } from "../media/playout/player-routes.ts";
import { Playout } from "../media/playout/playout.ts";
import { Pusher } from "../media/playout/pusher.ts";
import { RecentDelivery } from "../media/playout/recent-delivery.ts";
import { Tickets } from "../media/playout/tickets.ts";
import { isOutside } from "../overlay/credential.ts";
import { now } from "../alarm.ts";
import { startMember, type MemberOptions } from "./member.ts";
import type { PeerShell } from "./peer-shell.ts";
import type { Pod, Running } from "./pod.ts";

export interface EdgeOptions extends MemberOptions {
  /** Outside the cluster too, it answers HTTP from public addresses. */
  readonly servePublic?: boolean | undefined;
}

/** A peer whose blocks go on to players. */
export function startEdge(pod: Pod, options: EdgeOptions): Running {
  const { metrics, endpoint } = pod;
  const dropped = metrics.counter("droppedViewers");
  const playout = new Playout(() => dropped.inc());
  const recent = new RecentDelivery();
  const pushed = metrics.counter("pushed");
  const pusher = new Pusher({
    sent: () => pushed.labels("sent").inc(),
    failed: (url, cause) => {
      pushed.labels("failed").inc();
      if (cause) pod.log.warn({ url, cause }, "cannot push the stream");
    },
  });

  const tickets = new Tickets({
    key: () => (peer.terms.latencyMs > 0 ? peer.terms.playbackKey : undefined),
    isRevoked: (id) => endpoint.guard.isRevoked(id),
  });

  const peer: PeerShell = startMember(pod, options, {
    onTerms: () => tickets.wake(),
    listed: () => playout.listed,
    onReceived: (from, bytes) => recent.received(from, bytes, now()),
    onPlayout: (event) => {
      recent.played(event, now());
      if (event.type === "lose") {
        metrics.blocks.labels("lost").inc(event.blocks);
        return playout.lose();
      }
      metrics.blocks.labels(event.outcome).inc();
      metrics.delay.observe(event.delayMs / 1000);
      const { block } = event;
      playout.play(block, peer.terms);
      if (isInStream(block)) pusher.play(block.payload, peer.deadlineOf(block), peer.terms.pushUrls);
    },
  });

  metrics.gauge("viewers", () => playout.viewers);
  if (isOutside(options.invitation) && !options.servePublic) pod.gate.use(onlyNearby);
  pod.gate.use(tickets.check);
  pod.routes.use(playout.routes);
  pod.routes.use(
    playerRoutes(() => ({
      channel: pod.options.channel,
      edge: pod.options.id,
      zone: endpoint.identity.credential?.zone || (peer.terms.site?.zone ?? ""),
      uploadBps: peer.terms.uploadBps,
      latencyMs: peer.terms.latencyMs,
      children: peer.children,
      ...recent.summary(now()),
    })),
  );
  return {
    get ready() {
      return peer.ready;
    },
    drain: () => peer.drain(),
    close: () => {
      peer.close();
      pusher.close();
      tickets.close();
    },
  };
}
