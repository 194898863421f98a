/** The choices of `compatibility.dialect`. All but `strict` take every spelling that has one meaning. */
export const DIALECTS = ['tolerant', 'strict', 'mobius', 'acme'] as const;
export type DialectName = (typeof DIALECTS)[number];
