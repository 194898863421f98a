import type { Command } from 'commander';
import { addDevice } from '../../admin/devices/add.js';
import { addedDeviceSchema } from '../../admin/devices/schemas.js';
import type { Settings } from '../../config/schema.js';
import { isLoopbackHost } from '../../protocol/network.js';
import { parseResult } from '../control-request.js';
import { lengthOption, runOnCredentials, SECRET_NOTICE } from '../credential-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson, printTable } from '../output.js';

export const ADD_EXAMPLE = 'postern device add Cpump --name "Cellar pump"';

export function defineAdd(command: Command): void {
  command
    .description('make a secret for a new device, and print a command to try it')
    .argument('<id>', 'starts with C, such as Cpump')
    .option('--name <text>', 'your own words for it')
    .addOption(lengthOption())
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example(ADD_EXAMPLE))
    .action(add);
}

async function add(id: string, options: CommonOptions & { name?: string; length?: number }): Promise<void> {
  const input = { id, name: options.name, length: options.length };
  const answer = await runOnCredentials('device.add', input, options, (credentials, settings) =>
    addDevice(credentials, settings, input),
  );
  const device = parseResult(addedDeviceSchema, answer);
  if (options.json) return printJson(device);
  const { secret = '' } = device;
  printTable([
    ['id', id],
    ['secret', secret],
  ]);
  print('', SECRET_NOTICE);
  const trial = id.startsWith('/') ? undefined : trialCommand(await settingsFrom(options), id, secret);
  if (trial !== undefined) print('To register the device from this machine, run:', '', `  ${trial}`);
}

/** Uses the first listener that takes a secret: a password is accepted only on loopback or over TLS. */
function trialCommand({ cse, http, coap, mqtt }: Settings, id: string, secret: string): string | undefined {
  const rn = /^.[A-Za-z\d]/.test(id) ? id.slice(1) : id;
  const pc = { 'm2m:ae': { rn, api: 'Ndevice', rr: false, srv: ['3'] } };
  const content = `'${JSON.stringify(pc)}'`;
  if (http && isLoopbackHost(localHost(http.host))) {
    const headers = "-H 'X-M2M-RI: 1' -H 'X-M2M-RVI: 3' -H 'Content-Type: application/json;ty=2'";
    return `curl -u ${id}:${secret} 'http://${authority(http.host, http.port)}/${cse.name}' ${headers} -d ${content}`;
  }
  if (coap && coap.dtlsPort !== undefined) {
    const url = `coaps://${authority(coap.host, coap.dtlsPort)}/${cse.name}?ty=2`;
    return `coap-client-openssl -u ${id} -k ${secret} -m post '${url}' -e ${content}`;
  }
  if (!mqtt || mqtt.url !== undefined || !isLoopbackHost(localHost(mqtt.host))) return undefined;
  const topics = `-t /oneM2M/req/${id}${cse.id}/json -e /oneM2M/resp/${id}${cse.id}/json`;
  const request = JSON.stringify({ op: 1, to: cse.name, rqi: '1', rvi: '3', ty: 2, pc });
  return `mosquitto_rr -h ${localHost(mqtt.host)} -p ${mqtt.port} -V 311 -u ${id} -P ${secret} ${topics} -m '${request}'`;
}

function localHost(host: string): string {
  return host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
}

function authority(host: string, port: number): string {
  const local = localHost(host);
  return `${local.includes(':') ? `[${local}]` : local}:${port}`;
}
