import { Failure } from '../util/errors.ts';
import { isObject, valueAt } from '../util/json.ts';

/** A refusal by the API server. `statusReason` is its machine-readable cause, such as `AlreadyExists`. */
export class ApiError extends Failure {
  readonly httpStatus: number;
  readonly statusReason: string;
  /** For an invalid object, each fault as `field: message`. */
  readonly causes: string[];

  constructor(code: number, status: unknown) {
    const { message, reason } = isObject(status) ? status : { message: status, reason: '' };
    super(typeof message === 'string' && message.trim() ? message.trim() : `the API server answered ${code}`);
    this.httpStatus = code;
    this.statusReason = typeof reason === 'string' ? reason : '';
    const causes = valueAt(status, ['details', 'causes']);
    this.causes = Array.isArray(causes)
      ? causes.filter(isObject).map((cause) => `${String(cause.field)}: ${String(cause.message)}`)
      : [];
  }

  static fromBody(code: number, body: Buffer): ApiError {
    try {
      return new ApiError(code, JSON.parse(body.toString()));
    } catch {
      return new ApiError(code, body.toString('utf8', 0, 500));
    }
  }
}

export const hasCode = (error: unknown, ...codes: number[]): error is ApiError =>
  error instanceof ApiError && codes.includes(error.httpStatus);

/** A `catch` handler that turns these HTTP codes into undefined. */
export const ignoring =
  (...codes: number[]) =>
  (error: unknown): undefined => {
    if (!hasCode(error, ...codes)) throw error;
    return undefined;
  };
