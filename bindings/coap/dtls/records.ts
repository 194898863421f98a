// As much of the record layer (RFC 6347 section 4.1) as it takes to hand a datagram to the right session.
const ContentType = { changeCipherSpec: 20, alert: 21, handshake: 22, applicationData: 23 } as const;
const CLIENT_HELLO = 1;
const [DTLS_1_0, DTLS_1_2] = [0xfeff, 0xfefd];

const VERSION_AT = 1;
const EPOCH_AT = 3;
const SEQUENCE_AT = 5;
const LENGTH_AT = 11;
const HEADER_BYTES = 13;
const FRAGMENT_OFFSET_AT = HEADER_BYTES + 6;
const RANDOM_AT = HEADER_BYTES + 14;
const RANDOM_END = RANDOM_AT + 32;
const MAX_DATAGRAM_BYTES = 2 ** 14;

/**
 * Whether the datagram is whole records, each protected one with at least `overhead` bytes. OpenSSL drops a
 * forged record in silence, but ends the connection for one that is too short to hold a tag. Of a record with another
 * version it drops only the header, and would find such a one in the content.
 */
export function isWellFramed(datagram: Buffer, overhead: number, inHandshake: boolean): boolean {
  let at = 0;
  while (at + HEADER_BYTES <= datagram.length) {
    const version = datagram.readUInt16BE(at + VERSION_AT);
    const isPlain = datagram.readUInt16BE(at + EPOCH_AT) === 0;
    const length = datagram.readUInt16BE(at + LENGTH_AT);
    // The first hellos may say 1.0 (RFC 6347 section 4.2.1).
    if (version !== DTLS_1_2 && !(version === DTLS_1_0 && isPlain && inHandshake)) return false;
    if (length < (isPlain ? 1 : overhead)) return false;
    at += HEADER_BYTES + length;
  }
  return at === datagram.length && at <= MAX_DATAGRAM_BYTES;
}

const inFirstEpoch = (datagram: Buffer): boolean => datagram[EPOCH_AT] === 0 && datagram[EPOCH_AT + 1] === 0;

/** The random of the ClientHello that the datagram starts with. It tells a new handshake from a repeated one. */
export function clientRandomOf(datagram: Buffer): Buffer | undefined {
  const hello =
    datagram[0] === ContentType.handshake &&
    datagram.length >= RANDOM_END &&
    inFirstEpoch(datagram) &&
    datagram[HEADER_BYTES] === CLIENT_HELLO &&
    datagram.readUIntBE(FRAGMENT_OFFSET_AT, 3) === 0;
  return hello ? Buffer.from(datagram.subarray(RANDOM_AT, RANDOM_END)) : undefined;
}

/** Whether only a finished handshake can have led to this datagram. */
export function followsHandshake(datagram: Buffer): boolean {
  const [type] = datagram;
  return type === ContentType.applicationData || (type === ContentType.alert && !inFirstEpoch(datagram));
}

/** The ID of the session that a ClientHello asks to resume, in hex. Empty for none. */
export function sessionIdOf(hello: Buffer): string {
  return hello.toString('hex', RANDOM_END + 1, RANDOM_END + 1 + (hello[RANDOM_END] ?? 0));
}

/** The sequence number of a datagram that is one protected record of application data. */
export function sequenceNumberOf(datagram: Buffer): number | undefined {
  const isOneRecord =
    datagram[0] === ContentType.applicationData &&
    datagram.length > HEADER_BYTES &&
    datagram.readUInt16BE(EPOCH_AT) === 1 &&
    datagram.readUInt16BE(LENGTH_AT) === datagram.length - HEADER_BYTES;
  return isOneRecord ? datagram.readUIntBE(SEQUENCE_AT, 6) : undefined;
}

/** Which of the two records that end a handshake the datagram holds. */
export function finishingRecordsOf(datagram: Buffer): { changeCipherSpec: boolean; finished: boolean } {
  const found = { changeCipherSpec: false, finished: false };
  for (
    let rest = datagram;
    rest.length >= HEADER_BYTES;
    rest = rest.subarray(HEADER_BYTES + rest.readUInt16BE(LENGTH_AT))
  ) {
    found.changeCipherSpec ||= rest[0] === ContentType.changeCipherSpec;
    found.finished ||= rest[0] === ContentType.handshake && !inFirstEpoch(rest);
  }
  return found;
}
