// The specializations of <mgmtObj>: TS-0004 annex D, and the usual ones of TS-0022.
import { TimeWindow } from '../../policy/time-window.js';
import { integer, timestamp, uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import {
  count,
  flag,
  listOf,
  mapOf,
  matching,
  oneOf,
  positive,
  text,
  wholeNumber,
  within,
} from '../../util/validate.js';
import { asNumber, asStrings, isFields } from '../../util/value.js';
import {
  type Attribute,
  type AttributeTable,
  optional,
  required,
  updateOnly,
  writeOnce,
} from '../attributes.js';
import type { Draft } from '../resource-type.js';

export interface ManagementObject {
  readonly name: string;
  readonly shortName: string;
  /** Its `mgd`. */
  readonly specialization: number;
  readonly attributes: AttributeTable;
  /** Pairs of orders to the device that contradict each other. */
  readonly opposites?: readonly (readonly [string, string])[];
  readonly check?: (draft: Draft) => void;
}

const all = (attribute: Attribute, names: string): AttributeTable =>
  Object.fromEntries(names.split(' ').map((name) => [name, attribute]));

const object = (
  name: string,
  shortName: string,
  specialization: number,
  attributes: AttributeTable,
): ManagementObject => ({ name, shortName, specialization, attributes });

/** A function, so that a gateway without management objects never builds the tables. */
export function managementObjects(): ManagementObject[] {
  const actionStatus = mapOf({ acn: text, sus: wholeNumber(0, 3) });
  const outcome = { ...updateOnly(actionStatus), initial: { sus: 0 } };
  const order = { ...updateOnly(flag), initial: false };
  const securitySuite = oneOf(
    10,
    11,
    12,
    13,
    14,
    15,
    21,
    22,
    23,
    24,
    25,
    32,
    33,
    34,
    35,
    40,
    41,
    42,
    43,
    44,
    45,
  );
  return [
    object('firmware', 'm2m:fwr', 1001, {
      ...all(required(text), 'vr fwn'),
      url: required(uri),
      ud: required(flag),
      uds: outcome,
    }),
    {
      ...object('software', 'm2m:swr', 1002, {
        ...all(required(text), 'vr swn'),
        url: required(uri),
        ...all(order, 'in un act dea'),
        ...all(outcome, 'ins acts'),
      }),
      opposites: [
        ['in', 'un'],
        ['act', 'dea'],
      ],
    },
    object('memory', 'm2m:mem', 1003, all(required(count), 'mma mmt')),
    object('areaNwkInfo', 'm2m:ani', 1004, { ant: required(text), ldv: optional(listOf(uri)) }),
    object('areaNwkDeviceInfo', 'm2m:andi', 1005, {
      ...all(required(text), 'dvd dvt'),
      awi: required(uri),
      ...all(optional(count), 'sli sld'),
      ss: optional(text),
      lnh: optional(listOf(uri)),
    }),
    object('battery', 'm2m:bat', 1006, {
      btl: required(wholeNumber(0, 100)),
      bts: required(wholeNumber(1, 7)),
    }),
    object('deviceInfo', 'm2m:dvi', 1007, {
      ...all(required(text), 'dlb dty'),
      ...all(writeOnce(required(text)), 'man mod'),
      ...all(writeOnce(optional(text)), 'smod hwv cnty'),
      ...all(optional(text), 'mfdl dvnm fwv swv osv loc'),
      ...all(optional(uri), 'spur purl'),
      mfd: writeOnce(optional(timestamp)),
      syst: optional(timestamp),
      ptl: optional(listOf(text)),
    }),
    {
      ...object('deviceCapability', 'm2m:dvc', 1008, {
        can: required(text),
        ...all(required(flag), 'att cus'),
        cas: required(actionStatus),
        ...all(optional(flag, false), 'ena dis'),
      }),
      opposites: [['ena', 'dis']],
    },
    { ...object('reboot', 'm2m:rbo', 1009, all(optional(flag), 'rbo far')), opposites: [['rbo', 'far']] },
    {
      ...object('eventLog', 'm2m:evl', 1010, {
        ...all(required(wholeNumber(1, 5)), 'lgt lgst'),
        lgd: required(text),
        ...all(optional(flag, false), 'lga lgo'),
      }),
      opposites: [['lga', 'lgo']],
    },
    {
      ...object('dataCollection', 'dcfg:datc', 1021, {
        cntp: required(text),
        ...all(optional(listOf(mapOf({ sce: listOf(text, 1, 64) }, ['sce']), 0, 16)), 'rpsc mesc'),
        meil: optional(positive),
      }),
      check: checkDataCollection,
    },
    object('myCertFileCred', 'dcfg:nycfc', 1023, {
      suids: required(listOf(securitySuite, 1)),
      mcff: writeOnce(required(uri)),
      mcfc: writeOnce(required(text)),
    }),
    {
      ...object('wifiClient', 'dcfg:wific', 1028, {
        ssid: required(text),
        wcrds: optional(
          mapOf({ enct: wholeNumber(1, 8), unm: text, pwd: text, wepk: text, wpap: text }, ['enct']),
        ),
        ...all(optional(text), 'maca chanl'),
        cons: optional(wholeNumber(0, 6)),
        scanr: optional(listOf(text), []),
        ...all(optional(flag, false), 'scan ud trdst rdst'),
      }),
      check: checkWifiCredentials,
    },
    object('credentials', 'dcfg:crds', 1029, all(optional(text), 'pur crid crse crtk')),
    object('SIM', 'dcfg:sim', 1030, {
      icid: required(matching(/^\d{18,22}$/, 'an ICCID')),
      imsi: optional(matching(/^\d{6,15}$/, 'an IMSI')),
      sist: optional(wholeNumber(0, 1)),
      sity: optional(wholeNumber(0, 3)),
      spn: optional(text),
    }),
    object('mobileNetwork', 'dcfg:mnwk', 1031, {
      cnb: required(wholeNumber(0, 7)),
      ...all(optional(integer), 'rss liqu ceid smnc smcc lac'),
      ...all(optional(listOf(mapOf({ ip4: text, ip6: text }))), 'ipad ripa'),
      apna: optional(text),
      coel: optional(wholeNumber(0, 4)),
    }),
  ];
}

function checkDataCollection({ given, attributes }: Draft): void {
  if (attributes.mesc !== undefined && attributes.meil !== undefined)
    throw badRequest('mesc and meil cannot both be set');
  for (const name of ['rpsc', 'mesc']) {
    const entries = [given[name]].flat().flatMap((each) => (isFields(each) ? asStrings(each.sce) : []));
    within(name, () => entries.map((entry) => new TimeWindow(entry)));
  }
}

/** The encryption type says which secrets there are: none, a WEP key, a WPA passphrase, or a login. */
function checkWifiCredentials({ given: { wcrds } }: Draft): void {
  if (!isFields(wcrds)) return;
  const type = asNumber(wcrds.enct) ?? 1;
  const fitting = type === 1 ? [] : type === 2 ? ['wepk'] : type <= 5 ? ['wpap'] : ['unm', 'pwd'];
  const present = Object.keys(wcrds).filter((name) => name !== 'enct');
  if (present.some((name) => !fitting.includes(name)) || (present.length === 0 && type > 1))
    throw badRequest(`wcrds with enct ${type} takes ${fitting.join(' and ') || 'no secret'}`);
}
