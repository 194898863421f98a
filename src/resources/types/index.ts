// The only list of resource types.
import type { ResourceTypeDefinition } from '../resource-type.js';
import { accessControlPolicy } from './access-control-policy.js';
import { ae } from './ae.js';
import { announcedTypeOf, cseBaseAnnc } from './announced.js';
import { AUTHORIZATION_TYPES } from './authorization-points.js';
import { container } from './container.js';
import { contentInstance } from './content-instance.js';
import { cseBase } from './cse-base.js';
import { dynamicAuthorizationConsultation } from './dynamic-authorization-consultation.js';
import { flexContainerInstance } from './flex-container-instance.js';
import { flexContainer } from './flex-container.js';
import { group } from './group.js';
import { mgmtObj } from './mgmt-obj.js';
import { node } from './node.js';
import { pollingChannel } from './polling-channel.js';
import { remoteCse } from './remote-cse.js';
import { request } from './request.js';
import { role } from './role.js';
import { schedule } from './schedule.js';
import { subscription } from './subscription.js';
import { timeSeriesInstance } from './time-series-instance.js';
import { timeSeries } from './time-series.js';
import { token } from './token.js';

const COMMON_TYPES: readonly ResourceTypeDefinition[] = [
  accessControlPolicy,
  ae,
  container,
  contentInstance,
  cseBase,
  group,
  mgmtObj,
  node,
  pollingChannel,
  remoteCse,
  request,
  schedule,
  subscription,
  flexContainer,
  flexContainerInstance,
  timeSeries,
  timeSeriesInstance,
  role,
  token,
  dynamicAuthorizationConsultation,
];

export const ANNOUNCEABLE_TYPES = COMMON_TYPES.filter(({ announce }) => announce);

/** The types that a CSE hosts in each role. */
export const RESOURCE_TYPES: Readonly<Record<'mn' | 'in', readonly ResourceTypeDefinition[]>> = {
  mn: COMMON_TYPES,
  in: [
    ...COMMON_TYPES,
    ...AUTHORIZATION_TYPES,
    cseBaseAnnc,
    ...ANNOUNCEABLE_TYPES.map((original) => announcedTypeOf(original, ANNOUNCEABLE_TYPES)),
  ],
};
