// An error cannot cross to another thread's memory or another machine, so its name, message and code do.

/** What is kept of an error. */
export interface ErrorRecord {
  name?: string | number;
  message?: string | number;
  code?: string | number;
}

/** The most characters of each part. They size a shared queue, so a change needs a new `LAYOUT_VERSION`. */
export const ERROR_PARTS: Record<keyof ErrorRecord, number> = {
  name: 250,
  message: 1000,
  code: 250,
};

/** Throws if a getter of `error` does. */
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

/** An error like the one that was recorded. */
export function errorOf({ message, ...rest }: ErrorRecord): Error {
  return Object.assign(new Error(message as string | undefined), rest);
}
