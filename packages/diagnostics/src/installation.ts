import { InvalidStateError } from '@asyncex/core';
import { OBSERVER } from '@asyncex/core/internal';
import { Tracker } from './tracker.js';

/** One call of `enableDiagnostics` that is not yet disabled. */
export interface Session {
  readonly stallAfter: number;
  /** Whether its reports go to stderr. */
  readonly prints: boolean;
}

/** The thread's one tracker, which every session shares, from either copy of this package. */
export interface Installation extends Tracker {
  readonly sessions: Set<Session>;
}

const slot = Reflect as { [OBSERVER]?: Installation };

/** Adds a session. The first one turns the core's hooks on. */
export function join(session: Session): Installation {
  if (!Object.isExtensible(slot)) {
    throw new InvalidStateError('Diagnostics cannot be enabled while `Reflect` is frozen');
  }
  const installation = (slot[OBSERVER] ??= Object.assign(new Tracker(), {
    sessions: new Set<Session>(),
  }));
  installation.sessions.add(session);
  return installation;
}

/** Removes a session. The last one turns the hooks off. */
export function leave(installation: Installation, session: Session): void {
  installation.sessions.delete(session);
  if (installation.sessions.size > 0) return;
  delete slot[OBSERVER];
  installation.close();
}

/** Of the sessions that print, only the quickest does, so that stderr gets each report once. */
export function isPrinter({ sessions }: Installation, session: Session): boolean {
  const printers = [...sessions].filter(({ prints }) => prints);
  return printers.sort((a, b) => a.stallAfter - b.stallAfter)[0] === session;
}
