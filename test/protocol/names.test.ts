// The other tests use names, so a wrong number would pass them all. These numbers are those of TS-0004.
import {
  ALL,
  ANNOUNCED,
  EventCategory,
  EventType,
  isSuccess,
  Operation,
  Privilege,
  ResourceType,
  ResultContent,
  Status,
} from '../support/names.js';
import t from '../support/tap.js';

t.test('response status codes', async (t) => {
  t.strictSame(Status, {
    accepted: 1000,
    acceptedSynch: 1001,
    acceptedAsynch: 1002,
    ok: 2000,
    created: 2001,
    deleted: 2002,
    updated: 2004,
    badRequest: 4000,
    releaseNotSupported: 4001,
    notFound: 4004,
    operationNotAllowed: 4005,
    requestTimeout: 4008,
    unsupportedMediaType: 4015,
    subscriptionCreatorHasNoPrivilege: 4101,
    contentsUnacceptable: 4102,
    noPrivilege: 4103,
    groupRequestExists: 4104,
    conflict: 4105,
    notAuthenticated: 4106,
    securityAssociationRequired: 4107,
    invalidChildType: 4108,
    noMembers: 4109,
    memberTypeInconsistent: 4110,
    alreadyRegistered: 4117,
    blockingSubscriptionExists: 4124,
    specializationNotFound: 4125,
    appRuleValidationFailed: 4126,
    deniedByRemoteEntity: 4127,
    internalError: 5000,
    notImplemented: 5001,
    unreachable: 5103,
    receiverHasNoPrivilege: 5105,
    alreadyExists: 5106,
    remoteEntityUnreachable: 5107,
    notSubscribable: 5203,
    verificationFailed: 5204,
    subscriptionHostHasNoPrivilege: 5205,
    nonBlockingNotSupported: 5206,
    notAcceptable: 5207,
    membersNotResponded: 5209,
    unableToRecall: 5220,
    tooManyMembers: 6010,
  });
  t.strictSame(Object.values(Status).filter(isSuccess), [1000, 1001, 1002, 2000, 2001, 2002, 2004]);
});

t.test('operations, and the bits of acop', async (t) => {
  t.strictSame(Operation, { create: 1, retrieve: 2, update: 3, delete: 4, notify: 5 });
  t.strictSame(Privilege, { create: 1, retrieve: 2, update: 4, delete: 8, notify: 16, discover: 32 });
  t.equal(
    Object.values(Privilege).reduce((all, bit) => all | bit),
    ALL,
  );
});

t.test('resource types', async (t) => {
  t.strictSame(ResourceType, {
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
  });
  t.equal(ResourceType.container + ANNOUNCED, 10003);
});

t.test('result contents', async (t) => {
  t.strictSame(ResultContent, {
    nothing: 0,
    attributes: 1,
    address: 2,
    addressAndAttributes: 3,
    attributesAndChildren: 4,
    attributesAndReferences: 5,
    references: 6,
    original: 7,
    children: 8,
    modifiedAttributes: 9,
    discovered: 11,
  });
});

t.test('event types and categories', async (t) => {
  t.strictSame(EventType, {
    attempt: 0,
    updated: 1,
    deleted: 2,
    childCreated: 3,
    childDeleted: 4,
    blockingUpdate: 7,
    missingData: 8,
  });
  t.strictSame(EventCategory, { immediate: 2, bestEffort: 3, latest: 4 });
});
