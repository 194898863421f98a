/** Ends a request with a oneM2M status. The message goes to the originator as `m2m:dbg`. */
export class RequestError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}
