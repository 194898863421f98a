/** m2m:resourceType, TS-0004 clause 6.3.4.2.1: the types that Postern knows. */
export const ResourceType = {
  accessControlPolicy: 1,
  ae: 2,
  container: 3,
  contentInstance: 4,
  cseBase: 5,
  group: 9,
  mgmtObj: 13,
  node: 14,
  pollingChannel: 15,
  remoteCse: 16,
  request: 17,
  schedule: 18,
  subscription: 23,
  flexContainer: 28,
  timeSeries: 29,
  timeSeriesInstance: 30,
  role: 31,
  token: 32,
  dynamicAuthorizationConsultation: 34,
  authorizationDecision: 35,
  authorizationPolicy: 36,
  authorizationInformation: 37,
  flexContainerInstance: 58,
} as const;

/** An announced type is the original's number plus this. */
export const ANNOUNCED = 10000;

const INSTANCE_TYPES = new Set<number>([
  ResourceType.contentInstance,
  ResourceType.timeSeriesInstance,
  ResourceType.flexContainerInstance,
  ResourceType.contentInstance + ANNOUNCED,
  ResourceType.timeSeriesInstance + ANNOUNCED,
]);

/** Whether this is a type of reading. Instances have no children, and are stored in order of arrival. */
export function isInstanceType(type: number): boolean {
  return INSTANCE_TYPES.has(type);
}
