// The topics of plain MQTT: `<prefix>/<path>`, `<prefix>/<path>/set`, and those of Home Assistant's discovery.
import { hash } from 'node:crypto';
import type { CseIdentity } from '../../../src/protocol/identifiers.js';
import { isTopicFilter, isTopicName, matches } from '../topics.js';

const SET = '/set';
const PATH = /^[\w.~-]+(\/[\w.~-]+)*$/;

export class PlainTopics {
  /** This gateway's name in Home Assistant. */
  readonly nodeId: string;
  readonly #announcements: string | undefined;

  constructor(
    private readonly prefix: string,
    private readonly discoveryPrefix: string | undefined,
    home: CseIdentity,
  ) {
    this.nodeId = `postern${home.id.replace(/[^\w-]/g, '_')}`;
    this.#announcements = discoveryPrefix && `${discoveryPrefix}/sensor/${this.nodeId}`;
  }

  /** Undefined if the path is too long for a topic, or would be taken for its parent's `/set`. */
  valueTopic(path: string): string | undefined {
    const topic = `${this.prefix}/${path}`;
    return isTopicName(topic) && !topic.endsWith(SET) ? topic : undefined;
  }

  /** Undefined if discovery is off. */
  announcementTopic(path: string): string | undefined {
    return this.#announcements && `${this.#announcements}/${objectIdOf(path)}/config`;
  }

  /** The container that a message on this topic writes to. */
  pathToSet(topic: string): string | undefined {
    if (!topic.startsWith(`${this.prefix}/`) || !topic.endsWith(SET) || !isTopicName(topic)) return undefined;
    const path = topic.slice(this.prefix.length + 1, -SET.length);
    return PATH.test(path) ? path : undefined;
  }

  /** One for each depth, since `<prefix>/#` would bring back every value that the gateway publishes. */
  setFilters(): string[] {
    const filters = [];
    for (let top = `${this.prefix}/+`; isTopicFilter(top + SET); top += '/+') filters.push(top + SET);
    return filters;
  }

  /** The path at and below which this filter can match values. Undefined if it matches none. */
  scopeOf(filter: readonly string[]): string | undefined {
    const prefix = this.prefix.split('/');
    if (!matches(filter.slice(0, prefix.length), prefix)) return undefined;
    const rest = filter.slice(prefix.length);
    const wildcard = rest.findIndex((level) => level === '+' || level === '#');
    return rest.slice(0, wildcard < 0 ? undefined : wildcard).join('/');
  }

  coversAnnouncements(filter: readonly string[]): boolean {
    const top = this.#announcements?.split('/');
    return top !== undefined && matches(filter.slice(0, top.length), top);
  }

  /** Whether no message on this topic may pass from one client to another, or be a notification. */
  isReserved(topic: string): boolean {
    return isUnder(topic, this.prefix) || isUnder(topic, this.#announcements);
  }

  /** Whether every client that has proved its ID may subscribe to this filter. */
  isOffered(filter: string): boolean {
    return isUnder(filter, this.prefix) || isUnder(filter, this.discoveryPrefix);
  }

  /** Whether every such client may publish here. Home Assistant reports its own state under the discovery prefix. */
  isWritable(topic: string): boolean {
    const isStatus = this.discoveryPrefix !== undefined && topic === `${this.discoveryPrefix}/status`;
    return isStatus || this.pathToSet(topic) !== undefined;
  }
}

/** Home Assistant allows fewer characters in an ID than a path has. */
export function objectIdOf(path: string): string {
  return hash('sha256', path, 'hex').slice(0, 24);
}

function isUnder(topic: string, prefix: string | undefined): boolean {
  return prefix !== undefined && (topic === prefix || topic.startsWith(`${prefix}/`));
}
