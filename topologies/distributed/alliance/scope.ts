/** Block n is in portfolio n modulo this. Nobody has the upload to bring all of the stream into a zone and spread it. */
export const STRIPE_CLASSES = 8;

/** Whom an alliance is for: the envoys of one portfolio, by its number; the edges of one zone; or any edges. */
export type Scope = number;

export const LOCAL: Scope = STRIPE_CLASSES;
export const OPEN: Scope = STRIPE_CLASSES + 1;

export const SCOPES: readonly Scope[] = Array.from({ length: OPEN + 1 }, (_, scope) => scope);
