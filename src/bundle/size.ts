import { MIB } from '../text/limits.ts';
import { Failure } from '../util/errors.ts';
import { isObject } from '../util/json.ts';

export const MAX_BUNDLE_BYTES = 32 * MIB;
const MAX_BUNDLE_VALUES = 1_000_000;

/** Bounds what values add up to, which aliases, copies and tiny values can make far more than the files' size. */
export function sizeGuard(subject: string): (value: unknown) => void {
  let values = 0;
  let length = 0;
  return function weigh(value) {
    if (typeof value === 'string') length += value.length;
    else if (Array.isArray(value)) value.forEach(weigh);
    else if (isObject(value)) {
      for (const key in value) {
        length += key.length;
        weigh(value[key]);
      }
    }
    if (++values > MAX_BUNDLE_VALUES || length > MAX_BUNDLE_BYTES) {
      throw new Failure(
        `${subject} exceeds the size limit of ${MAX_BUNDLE_VALUES} values or ${MAX_BUNDLE_BYTES / MIB} MiB`,
      );
    }
  };
}
