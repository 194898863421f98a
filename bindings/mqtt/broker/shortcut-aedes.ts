import { Aedes, type AedesOptions, type PublishPacket } from 'aedes';

/**
 * Takes a client's message straight to the `published` hook if nobody has subscribed to it. That holds for nearly
 * every request, and the queues of aedes would cost a sixth of its processor time.
 */
export class ShortcutAedes extends Aedes {
  constructor(
    options: AedesOptions,
    private readonly needsDelivery: (topic: string) => boolean,
  ) {
    super(options);
  }

  /** For a client's message, aedes passes the client and then the callback, which its types leave out. */
  override publish(packet: PublishPacket, ...rest: unknown[]): void {
    const skipsDelivery = rest.length === 2 && rest[0] !== null && !this.needsDelivery(packet.topic);
    // oxlint-disable-next-line typescript/unbound-method -- `apply` binds it
    Reflect.apply(skipsDelivery ? this.published : super.publish, this, [packet, ...rest]);
  }
}
