import { createHash } from 'node:crypto';
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { UpstreamSettings } from '../../network/routing/registrar-transport.js';
import { cseBaseAnncName } from './announced-paths.js';

/** The addresses at the IN-CSE that announcements use. */
export class AnnouncementAddresses {
  readonly id: string;
  /** Its CSEBase. */
  readonly base: string;
  /** This gateway's `<CSEBaseAnnc>`. */
  readonly root: string;
  readonly rootName: string;
  /** The prefix that this gateway's IDs and addresses have at the IN-CSE. */
  readonly origin: string;

  constructor({ id, name }: UpstreamSettings, home: CseIdentity) {
    this.id = id;
    this.base = `${id}/${name}`;
    this.rootName = cseBaseAnncName(home.id);
    this.root = `${this.base}/${this.rootName}`;
    this.origin = id.startsWith('//') ? home.spId + home.id : home.id;
  }

  addressOf(path: string | undefined): string {
    return path === undefined ? this.root : `${this.root}/${path}`;
  }

  /** The name of the policy that governs the announced resource at `path`. */
  readersName(path: string): string {
    return `readers-${createHash('sha256').update(path).digest('hex').slice(0, 24)}`;
  }
}
