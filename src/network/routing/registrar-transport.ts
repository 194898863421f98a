// How requests reach the IN-CSE, whichever binding `upstream.url` names.
import type { Settings } from '../../config/schema.js';
import { readCertificate, readPrivateKey } from '../../config/tls-files.js';
import type { StandbyMode, Transports, Uplink } from '../../cse/transports.js';
import type { ClientSecurity, Serialization } from '../../protocol/binding.js';
import { unreachable } from '../../protocol/errors.js';
import { isLoopbackHost } from '../../protocol/network.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../protocol/primitive.js';
import { isFields } from '../../util/value.js';

export type UpstreamSettings = NonNullable<Settings['upstream']>;

/** Under TLS, a ping and its answer are about 50 bytes. */
const PING_INTERVAL_SECONDS = 30;

export class RegistrarTransport {
  readonly brokered: boolean;
  readonly #url: URL;
  readonly #security: ClientSecurity;
  #uplink: Promise<Uplink> | undefined;
  /** Why there is no connection to the broker. */
  #lost: string | undefined;

  /** Reads the PEM files, so that a wrong one stops the start. */
  constructor(
    private readonly settings: UpstreamSettings,
    ownId: string,
    private readonly transports: Transports,
  ) {
    const { url, identity, secret, ca, cert, key, serverName } = settings;
    this.#url = new URL(url);
    this.brokered = isBrokerUrl(url);
    this.#security = {
      identity: identity ?? (secret === undefined ? undefined : ownId),
      secret,
      serverName,
      ca: ca && readCertificate('upstream.ca', ca),
      cert: cert && readCertificate('upstream.cert', cert),
      key: key && readPrivateKey('upstream.key', key),
    };
  }

  /** `changed` is called when the connection to a broker comes or goes. */
  open(changed: (lost: string | undefined) => void): void {
    if (!this.brokered) return;
    const { url, fallbackUrls, id } = this.settings;
    const absent = `there is no connection to ${url}`;
    this.#lost = absent;
    this.#uplink = this.transports.dialUplink(
      {
        url,
        fallbackUrls,
        upstreamId: id,
        security: this.#security,
        keepAliveSeconds: PING_INTERVAL_SECONDS,
      },
      (connected, cause) => {
        this.#lost = connected ? undefined : (cause ?? absent);
        changed(this.#lost);
      },
    );
  }

  setStandby(mode: StandbyMode): void {
    void this.#uplink?.then((uplink) => uplink.setStandby(mode));
  }

  async send(request: RequestPrimitive, timeoutMs: number): Promise<ResponsePrimitive> {
    const sendSettings = { serialization: this.serializationOf(request), timeoutMs };
    if (this.#lost !== undefined) throw unreachable(this.#lost);
    if (this.#uplink) return (await this.#uplink).send(request, sendSettings);
    return this.transports.client.send(this.#url, request, { ...sendSettings, security: this.#security });
  }

  /** A batch is compressed bytes, which JSON would make a third larger. Every Postern reads CBOR. */
  serializationOf({ pc }: RequestPrimitive): Serialization {
    return isFields(pc) && pc['pst:batch'] !== undefined ? 'cbor' : this.settings.serialization;
  }

  /** Where the IN-CSE can reach this gateway. */
  pointsOfAccess(): string[] {
    if (this.settings.poa) return this.settings.poa;
    if (this.brokered) return [this.settings.url];
    const nearby = isLoopbackHost(this.#url.hostname);
    const family = this.#url.protocol.slice(0, 4);
    const usable = this.transports.listening().flatMap((listener) => {
      const url = new URL(listener);
      const everywhere = url.hostname === '0.0.0.0' || url.hostname === '[::]';
      if (!/^(coap|http)/.test(listener) || (!nearby && (everywhere || isLoopbackHost(url.hostname))))
        return [];
      return everywhere ? `${url.protocol}//${this.#url.hostname}:${url.port}` : listener;
    });
    const alike = usable.filter((listener) => listener.startsWith(family));
    return alike.length > 0 ? alike : usable;
  }

  async close(): Promise<void> {
    await (await this.#uplink)?.close();
  }
}

export function isBrokerUrl(url: string): boolean {
  return /^mqtts?:/i.test(url);
}
