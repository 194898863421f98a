import { Counter, Gauge, Registry } from 'prom-client';
import type { AdminContext } from './context.js';
import { statusOf } from './status.js';

type Counts = Readonly<Record<string, number>>;

/** A registry filled for one scrape. Every label has a fixed set of values, and none comes from a peer. */
export function metricsOf(context: AdminContext): Registry {
  const { health, store, outbox, authorization, ...status } = statusOf(context);
  const registry = new Registry();
  const named = (name: string, help: string): { name: string; help: string; registers: Registry[] } => ({
    name: `postern_${name}`,
    help,
    registers: [registry],
  });
  const gauge = (name: string, help: string, value: number | boolean): void =>
    new Gauge(named(name, help)).set(Number(value));
  const counter = (name: string, help: string, value: number): void =>
    new Counter(named(name, help)).inc(value);
  const counters = (name: string, help: string, label: string, counts: Counts): void => {
    const metric = new Counter({ ...named(name, help), labelNames: [label] });
    for (const [value, count] of Object.entries(counts)) metric.inc({ [label]: value }, count);
  };

  const requests = new Counter({
    ...named('requests_total', 'Requests, by the way they came and how they ended.'),
    labelNames: ['via', 'outcome'],
  });
  for (const [via, counts] of Object.entries(context.traffic))
    for (const [outcome, count] of Object.entries(counts)) requests.inc({ via, outcome }, count);

  counters(
    'connections_refused_total',
    'Connections with a wrong key, ID or password.',
    'via',
    context.refusedConnections,
  );

  gauge('uptime_seconds', 'Time since the start.', Math.round((performance.now() - context.started) / 1000));
  gauge('resident_memory_bytes', 'Resident memory, with the mapped store.', status.residentBytes);
  gauge('clock_ok', '0 while the system clock is known to be wrong.', health.clock === 'ok');
  const [soonest] = status.certificates;
  if (soonest)
    gauge(
      'certificate_expiry_timestamp_seconds',
      'When the first certificate expires.',
      Date.parse(soonest.expires) / 1000,
    );
  gauge('store_ok', '0 while the store is unwritable or damaged.', health.store === 'ok');
  gauge('store_bytes', 'Size of the store file.', store.bytes);
  gauge('store_pending_writes', 'Writes that wait for the disk.', store.pendingWrites);
  if (health.uplink !== 'none') gauge('uplink_up', '1 while the uplink is up.', health.uplink === 'up');
  if (health.uplink !== 'none')
    gauge(
      'uplink_clone',
      '1 while another gateway has this ID.',
      context.sessions.standby.clone !== undefined,
    );
  gauge('outbox_messages', 'Messages that wait for delivery.', outbox.backlog);
  gauge('outbox_bytes', 'Size of the messages that wait.', outbox.bytes);
  gauge('outbox_failing_targets', 'Receivers whose last attempt failed.', outbox.failingTargets);
  counter('outbox_delivered_total', 'Messages delivered.', outbox.delivered);
  counters('outbox_dropped_total', 'Messages given up.', 'reason', outbox.droppedBy);
  if (status.postgresql) {
    const { state, backlog, written, lost } = status.postgresql;
    gauge('postgresql_up', '1 while readings can be written to PostgreSQL.', state === 'up');
    gauge('postgresql_backlog_readings', 'Readings that wait for PostgreSQL.', backlog);
    counter('postgresql_written_total', 'Readings that PostgreSQL has confirmed.', written);
    counters('postgresql_lost_total', 'Readings that will never be written.', 'reason', {
      overflow: 0,
      ...lost,
    });
  }
  gauge('grants', 'Grants in force.', authorization.grants);
  gauge('consultations_waiting', 'Requests that wait for an authorization server.', authorization.waiting);
  counters('consultations_total', 'Questions for authorization servers.', 'outcome', authorization.questions);
  counter('policy_compilations_total', 'Rule lists compiled.', status.compilations);
  return registry;
}
