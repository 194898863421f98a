// What credentials.json holds of the gateways that `postern fleet add` and `fleet remove` have dealt with.
import { createHash } from 'node:crypto';
import * as v from 'valibot';

export const enrolmentSchema = v.object({
  /** Its latest join string. */
  invitation: v.optional(
    v.object({
      /** Of the token, so that the file and its backups hold no usable string. */
      digest: v.string(),
      issued: v.string(),
      expires: v.string(),
      /** It may take the place of a credential that the ID has. */
      replace: v.boolean(),
      used: v.optional(v.string()),
    }),
  ),
  /** The digest of the secret of a machine that was removed or replaced, so that the machine can be told. */
  formerSecret: v.optional(v.string()),
});

export type Enrolment = v.InferOutput<typeof enrolmentSchema>;

/** Digests may be compared in the ordinary way, since the time that takes tells nothing of a secret. */
export function digestOfSecret(secret: string | Uint8Array): string {
  return createHash('sha256').update(secret).digest('hex');
}

/** Whether it has a join string that was not used, expired or not. */
export function isAwaited(enrolment: Enrolment | undefined): boolean {
  return enrolment?.invitation !== undefined && enrolment.invitation.used === undefined;
}
