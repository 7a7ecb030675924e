// The places where a channel's or a pool's lasting state is kept: ConfigMaps in a cluster, and folders on this machine.

/** Holds one document, which only the operator writes. */
export interface DocumentStore {
  /** The place, for a message. */
  readonly name: string;
  /** The longest time between two writes while the document's figures change. */
  readonly intervalMs: number;
  /** Resolves with nothing if no document has been written. */
  read(): Promise<Uint8Array | undefined>;
  write(bytes: Buffer): Promise<void>;
}

/** Holds small records that users' commands write. Each has its own key, so commands that run at once lose nothing. */
export interface RecordStore {
  readonly name: string;
  /** Resolves with each record by its key. */
  read(): Promise<Record<string, string>>;
  /** Sets the given records, and removes those that are null. A key has letters, digits and dashes. */
  change(records: Record<string, string | null>): Promise<void>;
}

/** Where the state of a channel's or a pool's edges is kept. */
export interface RosterStores {
  readonly roster: DocumentStore;
  /** How often an unchanged roster is written again, where no stored status shows that the operator runs. */
  readonly refreshMs: number;
  readonly forgotten: RecordStore;
  readonly invitations: RecordStore;
}
