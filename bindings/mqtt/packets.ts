// The few MQTT 3.1.1 packets that are written without a library.
export const PUBLISH = 3;

/** The Remaining Length of section 2.2.3. */
export function lengthDigits(length: number): number[] {
  return length < 0x80 ? [length] : [(length & 0x7f) | 0x80, ...lengthDigits(length >> 7)];
}

/** At QoS 1 if it has an ID, and else at QoS 0. It is one buffer, where mqtt-packet would make seven writes. */
export function publishPacket(topic: string, payload: Buffer, id: number | undefined): Buffer {
  const topicBytes = Buffer.byteLength(topic);
  const length = 2 + topicBytes + (id === undefined ? 0 : 2) + payload.length;
  const header = [(PUBLISH << 4) | (id === undefined ? 0 : 2), ...lengthDigits(length)];
  const packet = Buffer.allocUnsafe(header.length + length);
  packet.set(header);
  const afterTopic = packet.writeUInt16BE(topicBytes, header.length) + packet.write(topic, header.length + 2);
  packet.set(payload, id === undefined ? afterTopic : packet.writeUInt16BE(id, afterTopic));
  return packet;
}
