import type { LinkGrant, TransferPlan } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { canLinkTo, contactFor } from "../../../../common/model/peer-record.ts";
import { MAX_RECEIVERS, WHOLE_SHARE } from "../limits.ts";
import type { Faults } from "./faults.ts";
import type { LinkKind, Member } from "./member.ts";

/** The links among the members. Invariant: a is among b's senders exactly if b is among a's receivers. */
export class LinkGraph {
  /** The members that must be sent a new plan. */
  readonly changed = new Set<Member>();
  readonly #faults: Faults;

  constructor(faults: Faults) {
    this.#faults = faults;
  }

  allows(sender: Member, receiver: Member): boolean {
    return (
      sender.canSend &&
      sender.receivers.size < (sender.role === "edge" ? MAX_RECEIVERS / 2 : MAX_RECEIVERS) &&
      !receiver.senders.has(sender) &&
      canLinkTo(sender.record, receiver.record) &&
      !this.#faults.separate(sender, receiver)
    );
  }

  link(sender: Member, receiver: Member, kind: LinkKind): void {
    receiver.senders.set(sender, kind);
    sender.receivers.add(receiver);
    this.changed.add(sender).add(receiver);
  }

  unlink(sender: Member, receiver: Member): void {
    if (!receiver.senders.delete(sender)) return;
    sender.receivers.delete(receiver);
    this.changed.add(sender).add(receiver);
  }

  unlinkSenders(receiver: Member, isKept?: (sender: Member) => boolean): void {
    for (const sender of receiver.senders.keys()) if (!isKept?.(sender)) this.unlink(sender, receiver);
  }

  unlinkReceivers(sender: Member): void {
    for (const receiver of sender.receivers) this.unlink(sender, receiver);
  }

  /** Notes a change in how a member is reached, or in what it is to be sent. */
  touch(member: Member): void {
    for (const each of [member, ...member.senders.keys(), ...member.receivers]) this.changed.add(each);
  }

  linksOf(
    member: Member,
  ): Pick<TransferPlan, "senders" | "receivers" | "outsideSenders" | "siteReceivers" | "leastUploadBps"> {
    const senders = [...member.senders.keys()];
    const receivers = [...member.receivers];
    const grantOf = (receiver: Member): LinkGrant => ({
      receiver: contactFor(member.record, receiver.record),
      share: receiver.role === "source" ? 0 : entersSite(member, receiver) ? receiver.share : WHOLE_SHARE,
      uploadBps: receiver.canSend ? receiver.uploadBps : 0,
      downloadBps: receiver.heartbeat.downloadBps,
    });
    const uploads = [member, ...senders, ...receivers].map(({ uploadBps }) => uploadBps).filter((bps) => bps > 0);
    return {
      leastUploadBps: uploads.length > 0 ? Math.min(...uploads) : 0,
      senders: senders.map(({ record }) => contactFor(member.record, record)),
      receivers: receivers.map(grantOf),
      outsideSenders: senders.filter((sender) => entersSite(sender, member)).map(({ id }) => id),
      siteReceivers: receivers
        .filter((each) => each.senders.get(member) === "site" && each.canSend)
        .map(({ id }) => id),
    };
  }
}

/** Whether a link is one of those that together bring one copy into the receiver's site. */
function entersSite(sender: Member, receiver: Member): boolean {
  if (receiver.role !== "edge" || !receiver.site || sender.site === receiver.site) return false;
  return receiver.senders.get(sender) !== "rescue" && !(sender.role !== "edge" && receiver.isSiteShort);
}
