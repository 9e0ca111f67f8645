// A parcel carries the arguments of a call that transfers something which must be closed, such as a
// port or a stream.
//
// A posted message cannot be taken back. Suppose that such a call were cancelled while it waited in
// the message queue of the worker that runs the jobs. The transferred objects would stay open for
// as long as that worker was busy, and could keep the process alive.
//
// So the arguments are posted to a separate `MessageChannel`, the parcel. A third thread, the
// supervisor, keeps the parcel until the worker starts the call. The supervisor is never busy and
// outlives the worker, so it can always close a parcel's contents.

import type { FileHandle } from 'node:fs/promises';
import { Socket, type Server } from 'node:net';
import { types } from 'node:util';
import {
  MessageChannel,
  receiveMessageOnPort,
  type MessagePort,
  type TransferListItem,
} from 'node:worker_threads';

/**
 * A `MessageChannel` whose one queued message holds a call's arguments. Both ports travel together,
 * because Deno drops a message if the port that sent it is closed.
 */
export type Parcel = [sender: MessagePort, receiver: MessagePort];

interface Contents {
  readonly args: unknown[];
  readonly transfer: readonly object[];
}

/**
 * Whether `transfer` contains something that must be closed if the call is cancelled. That is true
 * of anything other than a buffer.
 */
export function needsParcel(transfer: readonly object[]): boolean {
  return !transfer.every(types.isAnyArrayBuffer);
}

/**
 * Posts the arguments to a new `MessageChannel`, and returns its two ports. If the arguments cannot
 * be cloned, this throws and transfers nothing.
 */
export function wrap(args: unknown[], transfer: TransferListItem[]): Parcel {
  const { port1, port2 } = new MessageChannel();
  try {
    port1.postMessage({ args, transfer } satisfies Contents, transfer);
    return [port1, port2];
  } catch (error) {
    port1.close();
    throw error;
  }
}

/** Reads the arguments that `wrap` posted. Throws if this thread cannot deserialize them. */
export function unwrap([sender, receiver]: Parcel): Contents {
  try {
    return receiveMessageOnPort(receiver)!.message;
  } finally {
    sender.close();
    receiver.close();
  }
}

/**
 * Closes every port, stream, socket and file that was transferred with a call that will never
 * start. Errors are ignored, because the call has already failed.
 */
export async function discard(parcel: Parcel): Promise<void> {
  try {
    await Promise.allSettled(unwrap(parcel).transfer.map(close));
  } catch {
    // The runtime itself closes the ports and files of a message that cannot be read.
  }
}

async function close(item: object): Promise<unknown> {
  const reason = new Error('The call that this stream was transferred to never started');
  if (item instanceof ReadableStream) return item.cancel(reason);
  if (item instanceof WritableStream) return item.abort(reason);
  if (item instanceof TransformStream)
    return Promise.all([item.readable, item.writable].map(close));
  if (item instanceof Socket) return item.destroy();
  return (item as Partial<MessagePort | FileHandle | Server>).close?.();
}
