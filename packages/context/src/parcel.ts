// The arguments of a call that transfers something which must be closed, such as a port or a stream.
//
// A message cannot be taken back. If such a call stood in the host's queue and were cancelled, what
// it transferred would stay open for as long as the host was busy, and could keep the process alive.
// So its arguments wait in a parcel: a channel of their own, which the supervisor keeps until the host
// starts the call. The supervisor is never busy and outlives the host, so it can always close them.

import type { FileHandle } from 'node:fs/promises';
import { types } from 'node:util';
import {
  MessageChannel,
  receiveMessageOnPort,
  type MessagePort,
  type TransferListItem,
} from 'node:worker_threads';

/** The two ends travel together, because Deno drops a message if the port that sent it is closed. */
export type Parcel = [sender: MessagePort, receiver: MessagePort];

interface Contents {
  readonly args: unknown[];
  readonly transfer: readonly object[];
}

/** Whether `transfer` has anything but buffers, which need no closing. */
export function needsParcel(transfer: readonly object[]): boolean {
  return !transfer.every(types.isAnyArrayBuffer);
}

/** Puts the arguments in a parcel. If they cannot be cloned, it throws and moves nothing. */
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

/** Takes out what is in a parcel. It throws if this thread cannot read that. */
export function unwrap([sender, receiver]: Parcel): Contents {
  try {
    return receiveMessageOnPort(receiver)!.message;
  } finally {
    sender.close();
    receiver.close();
  }
}

/** Closes all that was transferred in a parcel. The call has failed already, so errors are dropped. */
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
  return (item as Partial<MessagePort | FileHandle>).close?.();
}
