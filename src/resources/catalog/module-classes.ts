// The usual module classes and devices of TS-0023's common domain, as flexContainer specializations.
import { integer, timestamp } from '../../protocol/data-types.js';
import { count, flag, listOf, number, text, type Validator, wholeNumber } from '../../util/validate.js';
import { type AttributeTable, optional, required } from '../attributes.js';

export interface Specialization {
  /** The root of its representation: `cod:tempe`. */
  readonly name: string;
  /** Its container definition, `cnd`. */
  readonly definition: string;
  readonly attributes: AttributeTable;
}

type Kinds = Record<string, Validator>;

const all = (kind: Validator, names: string): Kinds =>
  Object.fromEntries(names.split(' ').map((name) => [name, kind]));

function tableOf(needed: Kinds, further: Kinds): AttributeTable {
  return Object.fromEntries([
    ...Object.entries(needed).map(([name, kind]) => [name, required(kind)] as const),
    ...Object.entries(further).map(([name, kind]) => [name, optional(kind)] as const),
  ]);
}

function moduleClass(name: string, root: string, needed: Kinds, further: Kinds = {}): Specialization {
  const attributes = tableOf(needed, { ...further, dgt: timestamp });
  return { name: `cod:${root}`, definition: `org.onem2m.common.moduleclass.${name}`, attributes };
}

/** These hold module classes, or stand for an action on one, and have no attributes of their own. */
function withoutAttributes(kind: 'device' | 'action', roots: Record<string, string>): Specialization[] {
  return Object.entries(roots).map(([name, root]) => ({
    name: `cod:${root}`,
    definition: `org.onem2m.common.${kind}.${name}`,
    attributes: {},
  }));
}

/** A function, so that a gateway without flexContainers never builds the tables. */
export function builtInSpecializations(): Specialization[] {
  const percent = wholeNumber(0, 100);
  return [
    moduleClass('acousticSensor', 'acoSr', { louds: number }, { acoSs: integer }),
    moduleClass(
      'airFlow',
      'airFw',
      { speed: integer },
      {
        ...all(integer, 'minSd maxSd'),
        ...all(count, 'verDn horDn'),
        ...all(listOf(count), 'suVDn suHDn'),
        autoe: flag,
      },
    ),
    moduleClass(
      'airQualitySensor',
      'aiQSr',
      {},
      {
        monEd: flag,
        ...all(integer, 'pm1 pm25 pm10 odor'),
        ...all(number, 'tsp humiy tempe airPe co co2 ch2o voc no2 so2 o3 noise winDn winSd'),
      },
    ),
    moduleClass('alarmSpeaker', 'alaSr', { alaSs: flag }, all(count, 'tone light')),
    moduleClass('barometer', 'baror', { atmPe: number }, { alarm: flag, ...all(integer, 'miPTd maPTd') }),
    moduleClass(
      'battery',
      'bat',
      { lvl: percent },
      {
        ...all(integer, 'capay batTd'),
        ...all(flag, 'reche charg discg lowBy'),
        ...all(number, 'chaVe chaAe disVe disAe'),
        ...all(count, 'batMl batSe'),
      },
    ),
    moduleClass('binarySwitch', 'binSh', { state: flag }),
    moduleClass('boiler', 'boilr', { sus: flag }),
    moduleClass('brightness', 'brigs', { brigs: percent }),
    moduleClass('colour', 'color', all(wholeNumber(0, 255), 'red green blue')),
    moduleClass('colourSaturation', 'colSn', { colSn: percent }),
    moduleClass('doorStatus', 'dooSs', { dooSe: count }, { opeDn: timestamp, opeAm: flag }),
    moduleClass(
      'energyConsumption',
      'eneCn',
      { abECn: number },
      { ...all(number, 'power volte currt freqy'), ...all(integer, 'roECn sigDs mulFs'), meaSe: text },
    ),
    moduleClass(
      'energyGeneration',
      'eneGn',
      { genSe: text },
      { poGDa: number, ...all(integer, 'roEGn sigDs mulFs') },
    ),
    moduleClass('faultDetection', 'fauDn', { sus: flag }, { code: integer, dc: text }),
    moduleClass(
      'geoLocation',
      'geoLn',
      all(number, 'latie longe'),
      all(number, 'altie headg horAy verAy heaAy tarLe tarL0 tarAe'),
    ),
    moduleClass('liquidLevel', 'liqLl', { liqLl: count }),
    moduleClass('lock', 'lock', { lock: flag }),
    moduleClass('motionSensor', 'motSr', { alarm: flag }, all(integer, 'silTe sensy')),
    moduleClass('numberValue', 'numVe', { numVe: number }, all(number, 'minVe maxVe defVe step')),
    moduleClass('openLevel', 'opeLl', { opeLl: integer }, all(integer, 'steVe minLl maxLl')),
    moduleClass('operationMode', 'opeMe', { staPe: flag }),
    moduleClass('powerSave', 'powS0', { poSEd: flag }),
    moduleClass('pushButton', 'pusBn', { pushd: flag }),
    moduleClass('relativeHumidity', 'relHy', { relHy: number }, { desHy: number }),
    moduleClass('remoteControlEnable', 'reCEe', { reCEd: flag }),
    moduleClass('signalStrength', 'sigSh', { lqi: integer }, { rssi: number }),
    moduleClass(
      'smokeSensor',
      'smoSr',
      { alarm: flag },
      { detTe: timestamp, ...all(integer, 'smoTd crv'), ...all(flag, 'senFt lowVe dismd powOn') },
    ),
    moduleClass(
      'temperature',
      'tempe',
      { curT0: number },
      { unit: count, ...all(number, 'tarTe minVe maxVe steVe') },
    ),
    moduleClass('temperatureAlarm', 'temAm', all(flag, 'hiTAm loTAm'), {
      unit: count,
      ...all(number, 'tempe hTATd lTATd'),
      alaTp: timestamp,
    }),
    moduleClass('waterSensor', 'watSr', { alarm: flag }),
    moduleClass('weight', 'weigt', { weigt: number }, { unit: count }),
    ...withoutAttributes('action', { toggle: 'togge', open: 'open', close: 'close' }),
    ...withoutAttributes('device', {
      deviceAirQualityMonitor: 'dAQMr',
      deviceDoor: 'devD0',
      deviceDoorLock: 'deDLk',
      deviceGenericSensor: 'deGSr',
      deviceLight: 'devLt',
      deviceSmartPlug: 'deSPg',
      deviceSwitch: 'devSh',
      deviceThermometer: 'devTr',
      deviceThermostat: 'devTt',
      deviceWaterValve: 'deWVe',
    }),
  ];
}
