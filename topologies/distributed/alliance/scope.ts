/** Block n is in portfolio n modulo this. Nobody has the upload to bring all of the stream into a zone and spread it. */
export const PORTFOLIOS = 8;

/** Whom an alliance is for: the envoys of one portfolio, by its number; the edges of one zone; or any edges. */
export type Scope = number;

export const LOCAL: Scope = PORTFOLIOS;
export const OPEN: Scope = PORTFOLIOS + 1;

export const SCOPES: readonly Scope[] = Array.from({ length: OPEN + 1 }, (_, scope) => scope);
