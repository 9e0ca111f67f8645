// An `Error` object cannot be stored in shared memory or in Redis. We store its name, message and
// code, and build a similar error from them on the other side.

/** The parts of an error that are stored. */
export interface ErrorRecord {
  name?: string | number;
  message?: string | number;
  code?: string | number;
}

/**
 * The maximum stored length of an error's name, message and code, in characters. A queue that
 * threads share reserves room for them in its buffer.
 */
export const ERROR_PARTS: Record<keyof ErrorRecord, number> = {
  name: 250,
  message: 1000,
  code: 250,
};

/** Extracts the parts of `error` that are stored. Throws if one of the error's getters throws. */
export function recordOf(error: unknown): ErrorRecord {
  const source = (Object(error) === error ? error : { message: String(error) }) as ErrorRecord;
  const record: ErrorRecord = {};
  for (const part of Object.keys(ERROR_PARTS) as (keyof ErrorRecord)[]) {
    const value = source[part];
    if (typeof value === 'string') record[part] = value.slice(0, ERROR_PARTS[part]);
    if (typeof value === 'number') record[part] = value;
  }
  return record;
}

/** Builds an error from the stored parts. */
export function errorOf({ message, ...rest }: ErrorRecord): Error {
  return Object.assign(new Error(message as string | undefined), rest);
}
