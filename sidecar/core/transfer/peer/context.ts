import type { LinkFault, ReceiverMessage, SenderMessage } from "../../../../proto/generated/halocast/v1/transfer.ts";
import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Allowances, Holdings } from "../inputs.ts";
import type { Bitmap } from "./bitmap.ts";

export type TransferRole = "source" | "edge" | "angel";

/** Links are numbered by the peer, in one sequence for both directions. */
export type TransferAction =
  | { type: "open"; link: number; sender: Contact }
  | { type: "close"; link: number; reason: string }
  | { type: "tellSender"; link: number; message: ReceiverMessage }
  | { type: "tellReceiver"; link: number; message: SenderMessage }
  | { type: "sendPiece" | "sendPage"; link: number; index: number }
  | { type: "writePiece" | "writePage"; link: number; index: number; data: Uint8Array }
  | { type: "fault"; fault: LinkFault }
  | { type: "release"; proof: Uint8Array };

/** What the two halves of a peer share. Only the peer itself changes `held`. */
export interface Context {
  readonly role: TransferRole;
  readonly store: Holdings;
  readonly allowances: Allowances;
  readonly random: Random;
  readonly held: Bitmap;
  act(action: TransferAction): void;
  /** Asks for a call of `advance` by this time. It holds until the next call. */
  wakeBy(atMs: number): void;
  nextLink(): number;
}

/** The mean size of a piece, which is less than the nominal size if the files are small. */
export function meanPieceBytes({ manifest }: Holdings): number {
  return Math.max(1, manifest.bytes / Math.max(1, manifest.pieces));
}
