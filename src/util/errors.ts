type FailureReason = 'Retrying' | 'Blocked' | 'InvalidConfiguration';

/** An expected failure, worded for the user. The reason decides whether a controller tries again. */
export class Failure extends Error {
  readonly reason: FailureReason;

  constructor(message: string, reason: FailureReason = 'Retrying', cause?: unknown) {
    super(message, { cause });
    this.reason = reason;
  }

  get terminal(): boolean {
    return this.reason !== 'Retrying';
  }

  prefixed(prefix: string): Failure {
    return new Failure(prefix + this.message, this.reason, this);
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

export const toFailure = (error: unknown): Failure =>
  error instanceof Failure ? error : new Failure(messageOf(error), 'Retrying', error);

/** The `code` of a system or library error, such as `ENOENT`. */
export const codeOf = (error: unknown): unknown => (error instanceof Error && 'code' in error ? error.code : undefined);
