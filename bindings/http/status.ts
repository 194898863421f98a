// TS-0009 table 6.3.2-1, without the rows that follow from the class of the code.
const EXCEPTIONS: Readonly<Record<number, readonly number[]>> = {
  201: [2001],
  400: [6010, 6022, 6023, 6024],
  403: [
    4101, 4103, 4106, 4107, 4108, 4109, 4111, 4112, 4113, 4114, 4115, 4116, 4117, 4126, 4127, 5105, 5203,
    5205, 5208, 5214, 5215, 5218, 5222,
  ],
  404: [4004, 4118, 4119, 4121, 5103, 5107, 6003, 6005],
  405: [4005],
  406: [5207],
  409: [4104, 4105, 4124, 5106, 5219, 5220, 6028, 6029],
  415: [4015],
  501: [4001, 4125, 5001, 5206],
  504: [4008, 6030, 6031],
};

const HTTP_STATUS = new Map(
  Object.entries(EXCEPTIONS).flatMap(([http, codes]) => codes.map((code) => [code, Number(http)] as const)),
);

export function httpStatusOf(status: number): number {
  const exception = HTTP_STATUS.get(status);
  if (exception !== undefined) return exception;
  if (status < 2000) return 202;
  if (status < 4000) return 200;
  return status < 5000 ? 400 : 500;
}
