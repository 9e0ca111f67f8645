// The API as last released. Only `npm run api:release` may write this file.

declare const ASYNC_DISPOSE: typeof Symbol.asyncDispose;

interface AnyAsyncLock extends Lockable, Pick<AsyncLock, 'isLocked' | 'tryLock'> {
  readonly [Symbol.toStringTag]?: 'AsyncLock';
}

type AnyQueue = AsyncIterable<unknown> &
  Pick<AsyncCollection<unknown>, 'count' | 'isAddingCompleted' | 'waitUntilEmpty'>;

type AnySharedLock = Pick<SharedLock, 'handle' | 'lockSync'>;

declare class AsyncAutoResetEvent extends Primitive<'AsyncAutoResetEvent'> {
  constructor(isSet?: boolean, options?: PrimitiveOptions);
  get isSet(): boolean;
  set(): void;
  reset(): void;
  wait(options?: WaitOptions): Promise<void>;
  tryWait(): boolean;
}

declare class AsyncBarrier extends Primitive<'AsyncBarrier'> {
  constructor(participants: number, options?: BarrierOptions);
  get participantCount(): number;
  get currentPhaseNumber(): number;
  signalAndWait(options?: WaitOptions): Promise<number>;
  addParticipants(count?: number): void;
  removeParticipants(count?: number): void;
}

declare class AsyncCollection<T> extends Primitive<Kind> implements AsyncIterable<T> {
  constructor(store: Store<T>, options?: QueueOptions<T>);
  get count(): number;
  get isAddingCompleted(): boolean;
  enqueue(item: T, options?: WaitOptions): Promise<void>;
  tryEnqueue(item: T): boolean;
  dequeue(options?: WaitOptions): Promise<Awaited<T>>;
  dequeueMany(max: number, options?: DequeueManyOptions): Promise<T[]>;
  tryDequeue():
    | {
        value: T;
      }
    | undefined;
  outputAvailable(options?: WaitOptions): Promise<boolean>;
  waitUntilEmpty(options?: WaitOptions): Promise<void>;
  completeAdding(error?: unknown): void;
  consume(options?: WaitOptions): AsyncIterableIterator<T>;
  [Symbol.asyncIterator](): AsyncIterableIterator<T>;
}

declare class AsyncConditionVariable extends Primitive<'AsyncConditionVariable'> {
  constructor(lock: AnyAsyncLock, options?: PrimitiveOptions);
  wait(options?: WaitOptions): Promise<void>;
  waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void>;
  notify(): void;
  notifyAll(): void;
}

declare class AsyncContext {
  private constructor();
  static get current(): AsyncContext | undefined;
  static run<T>(
    main: (context: AsyncContext) => T | PromiseLike<T>,
    options?: ContextOptions,
  ): Promise<T>;
  get [Symbol.toStringTag](): 'AsyncContext';
  get signal(): AbortSignal;
  get errors(): readonly unknown[];
  spawn(task: (signal: AbortSignal) => unknown): void;
}

declare class AsyncContextThread<Jobs = Record<string, (...args: unknown[]) => unknown>>
  implements Disposable, AsyncDisposable
{
  constructor(module: URL | string, options?: ContextThreadOptions);
  get [Symbol.toStringTag](): 'AsyncContextThread';
  get name(): string | undefined;
  run<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], CallOptions>
  ): Promise<ResultOf<Jobs[Name]>>;
  runSync<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], Omit<CallOptions, 'signal'>>
  ): ResultOf<Jobs[Name]>;
  join(options?: ContextOptions): Promise<void>;
  terminate(): Promise<void>;
  [DISPOSE](): void;
  [ASYNC_DISPOSE](): Promise<void>;
}

declare class AsyncCountdownEvent extends Primitive<'AsyncCountdownEvent'> {
  constructor(count: number, options?: CountdownOptions);
  get currentCount(): number;
  get isSet(): boolean;
  signal(count?: number): void;
  addCount(count?: number): void;
  wait(options?: WaitOptions): Promise<void>;
}

declare class AsyncKeyedLock<Id = unknown> extends Primitive<'AsyncKeyedLock'> {
  constructor(options?: PrimitiveOptions);
  get size(): number;
  isLocked(id: Id): boolean;
  lock(id: Id, options?: WaitOptions): Promise<Guard>;
  tryLock(id: Id): Guard | undefined;
  withLock<T>(id: Id, fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
  lockAll(ids: Iterable<Id> & object, options?: WaitOptions): Promise<Guard>;
  waitUntilIdle(options?: WaitOptions): Promise<void>;
  cancelWaiters(reason?: unknown): number;
}

declare class AsyncLazy<T> extends Primitive<'AsyncLazy'> implements PromiseLike<T> {
  constructor(factory: () => T | PromiseLike<T>, options?: LazyOptions);
  get isStarted(): boolean;
  get(options?: WaitOptions): Promise<T>;
  then<Fulfilled = T, Rejected = never>(
    onFulfilled?: ((value: T) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected>;
  start(): void;
  reset(): void;
  invalidate(stale: T): boolean;
}

declare class AsyncLock extends Primitive<'AsyncLock'> implements Lockable {
  constructor(options?: PrimitiveOptions);
  get isLocked(): boolean;
  lock(options?: WaitOptions): Promise<Guard>;
  tryLock(): Guard | undefined;
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
  waitUntilIdle(options?: WaitOptions): Promise<void>;
}

declare class AsyncManualResetEvent extends Primitive<'AsyncManualResetEvent'> {
  constructor(isSet?: boolean, options?: PrimitiveOptions);
  get isSet(): boolean;
  set(): void;
  reset(): void;
  wait(options?: WaitOptions): Promise<void>;
}

declare class AsyncMonitor {
  constructor(options?: PrimitiveOptions);
  get [Symbol.toStringTag](): 'AsyncMonitor';
  get name(): string | undefined;
  get waiterCount(): number;
  get isEntered(): boolean;
  enter(options?: WaitOptions): Promise<Guard>;
  tryEnter(): Guard | undefined;
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
  wait(options?: WaitOptions): Promise<void>;
  waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void>;
  pulse(): void;
  pulseAll(): void;
  cancelWaiters(reason?: unknown): number;
}

declare class AsyncProducerConsumerQueue<T> extends AsyncCollection<T> {
  constructor(options?: QueueOptions<T>);
}

declare class AsyncRateLimiter extends Primitive<'AsyncRateLimiter'> {
  constructor(limit: number, interval: number, options?: PrimitiveOptions);
  get currentCount(): number;
  wait(options?: RateLimiterWaitOptions): Promise<void>;
  tryWait(count?: number): boolean;
  run<T>(fn: () => T | PromiseLike<T>, options?: RateLimiterWaitOptions): Promise<T>;
}

declare class AsyncReaderWriterLock extends Primitive<'AsyncReaderWriterLock'> {
  constructor(options?: ReaderWriterLockOptions);
  get readerCount(): number;
  get isWriteLocked(): boolean;
  readerLock(options?: WaitOptions): Promise<Guard>;
  writerLock(options?: WaitOptions): Promise<WriterGuard>;
  upgradeableReaderLock(options?: WaitOptions): Promise<UpgradeableGuard>;
  tryReaderLock(): Guard | undefined;
  tryWriterLock(): WriterGuard | undefined;
  withReaderLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
  withWriterLock<T>(
    fn: (guard: WriterGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T>;
  waitUntilIdle(options?: WaitOptions): Promise<void>;
}

declare class AsyncSemaphore extends Primitive<'AsyncSemaphore'> implements Lockable {
  constructor(initialCount: number, options?: SemaphoreOptions);
  get currentCount(): number;
  wait(options?: SemaphoreWaitOptions): Promise<void>;
  tryWait(count?: number): boolean;
  release(count?: number): void;
  lock(options?: SemaphoreWaitOptions): Promise<Guard>;
  tryLock(count?: number): Guard | undefined;
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: SemaphoreWaitOptions): Promise<T>;
  waitUntilIdle(options?: WaitOptions): Promise<void>;
  reduce(count: number): void;
}

declare class AsyncSingleFlight<Id = unknown> extends Primitive<'AsyncSingleFlight'> {
  constructor(options?: PrimitiveOptions);
  get size(): number;
  run<T>(
    id: Id,
    fn: (signal: AbortSignal) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T>;
}

interface BarrierOptions extends PrimitiveOptions {
  onPhase?: ((phase: number) => unknown) | undefined;
}

type CallOf<Fn, Options> = Fn extends (...args: infer Args) => unknown
  ? [] extends Args
    ? [args?: Args, options?: Options]
    : [args: Args, options?: Options]
  : never;

interface CallOptions extends ContextOptions {
  transfer?: readonly object[] | undefined;
}

interface ClaimSnapshot {
  readonly mode?: Mode;
  readonly count?: number;
  readonly key?: string;
  readonly stack: readonly Frame[];
}

interface Codec<T> {
  encode(item: T): Uint8Array;
  decode(bytes: Uint8Array): T;
}

declare abstract class CodedError extends Error {
  abstract readonly code: string;
}

type ContextOptions = Pick<WaitOptions, 'signal' | 'timeout'>;

interface ContextThreadOptions {
  name?: string | undefined;
  resourceLimits?:
    | {
        maxOldGenerationSizeMb?: number;
        maxYoungGenerationSizeMb?: number;
        codeRangeSizeMb?: number;
        stackSizeMb?: number;
      }
    | undefined;
}

interface CountdownOptions extends PrimitiveOptions {
  reusable?: boolean | undefined;
}

declare const DISPOSE: typeof Symbol.dispose;

declare class DeferralManager extends Primitive<'DeferralManager'> {
  constructor(options?: PrimitiveOptions);
  getDeferral(): Guard;
  waitForDeferrals(options?: WaitOptions): Promise<void>;
}

declare class DelayedExecutor {
  constructor(ms: number);
  get [Symbol.toStringTag](): 'DelayedExecutor';
  execute(fn: () => unknown): Promise<boolean>;
  abort(): void;
}

interface DequeueManyOptions extends WaitOptions {
  linger?: number | undefined;
}

type Dequeued<Queue> =
  Queue extends AsyncIterable<infer T>
    ? {
        queue: Queue;
        value: T;
      }
    : never;

interface Diagnostics extends Disposable {
  snapshot(): Snapshot;
  disable(): void;
}

interface DiagnosticsOptions {
  stallAfter?: number | undefined;
  onReport?: ((report: Report) => unknown) | undefined;
  stacks?: boolean | undefined;
  dumpOn?: string | undefined;
}

interface Frame {
  readonly function?: string;
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

interface Guard extends Disposable {
  release(): void;
  readonly isHeld: boolean;
}

interface HoldMessage {
  readonly kind: string;
  readonly name: string | undefined;
  readonly mode: Mode;
  readonly duration: number;
}

interface HolderSnapshot extends ClaimSnapshot {
  readonly id: number;
  readonly heldFor: number;
  readonly isLeaked: boolean;
}

declare class InvalidStateError extends CodedError {
  readonly name = 'InvalidStateError';
  readonly code = 'ERR_ASYNCEX_INVALID_STATE';
}

interface IoredisClient {
  readonly status: string;
  eval(script: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  evalsha(digest: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  duplicate(): unknown;
}

type Job = (...args: never[]) => unknown;

type JobName<Jobs> = {
  [Name in keyof Jobs]: Jobs[Name] extends Job ? Name : never;
}[keyof Jobs] &
  string;

type Kind = 'AsyncCollection' | 'AsyncProducerConsumerQueue';

interface LazyOptions extends PrimitiveOptions {
  retryOnFailure?: boolean | undefined;
}

declare class LeaseLostError extends CodedError {
  readonly name = 'LeaseLostError';
  readonly code = 'ERR_ASYNCEX_LEASE_LOST';
}

interface Lockable {
  lock(options?: WaitOptions): Promise<Guard>;
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
}

interface MapAllOptions {
  concurrency: number;
  signal?: AbortSignal | undefined;
  timeout?: number | undefined;
  stopOnError?: boolean | undefined;
}

interface MapConcurrentOptions {
  concurrency: number;
  buffer?: number | undefined;
  ordered?: boolean | undefined;
  signal?: AbortSignal | undefined;
  timeout?: number | undefined;
}

type Mode = 'exclusive' | 'read' | 'upgradeable' | 'upgrade' | 'permits';

interface NodeRedisClient {
  readonly isOpen: boolean;
  eval(
    script: string,
    options: {
      keys: string[];
      arguments: string[];
    },
  ): Promise<unknown>;
  evalSha(
    digest: string,
    options: {
      keys: string[];
      arguments: string[];
    },
  ): Promise<unknown>;
  duplicate(): unknown;
}

interface PauseToken {
  readonly isPaused: boolean;
  waitWhilePaused(options?: WaitOptions): Promise<void>;
}

declare class PauseTokenSource extends Primitive<'PauseTokenSource'> {
  readonly token: PauseToken;
  constructor(options?: PrimitiveOptions);
  get isPaused(): boolean;
  set isPaused(isPaused: boolean);
}

interface PermitCount {
  count?: number | undefined;
}

declare abstract class Primitive<Kind extends string = string> {
  get [Symbol.toStringTag](): Kind;
  get name(): string | undefined;
  get waiterCount(): number;
  cancelWaiters(reason?: unknown): number;
}

interface PrimitiveOptions {
  name?: string | undefined;
  maxWaiters?: number | undefined;
  timeout?: number | undefined;
  order?: (() => WaitOrder) | undefined;
}

interface PrimitiveSnapshot {
  readonly id: number;
  readonly kind: string;
  readonly name?: string;
  readonly stack: readonly Frame[];
  readonly state?: Readonly<Record<string, unknown>>;
  readonly holders: readonly HolderSnapshot[];
  readonly waiters: readonly WaiterSnapshot[];
}

declare class QueueCompletedError extends CodedError {
  readonly name = 'QueueCompletedError';
  readonly code = 'ERR_ASYNCEX_QUEUE_COMPLETED';
}

interface QueueOptions<T> extends PrimitiveOptions {
  maxCount?: number | undefined;
  items?: Iterable<T> | undefined;
  whenFull?: 'wait' | 'drop-oldest' | 'drop-newest' | undefined;
  onDrop?: ((item: T) => void) | undefined;
}

interface RateLimiterWaitOptions extends WaitOptions {
  count?: number | undefined;
}

interface ReaderWriterLockOptions extends PrimitiveOptions {
  policy?: 'fifo' | 'writer-first' | undefined;
}

type RedisClient = IoredisClient | NodeRedisClient;

interface RedisDelivery<T> {
  readonly value: T;
  readonly attempt: number;
  readonly signal: AbortSignal;
  ack(): Promise<void>;
  fail(error?: unknown): Promise<void>;
}

interface RedisGuard extends Guard, AsyncDisposable {
  release(): Promise<void>;
  readonly isHeld: boolean;
  readonly fence: number;
  readonly signal: AbortSignal;
}

declare class RedisLock extends RedisPrimitive<'RedisLock'> implements Lockable {
  constructor(client: RedisClient, name: string, options?: RedisOptions);
  lock(options?: WaitOptions): Promise<RedisGuard>;
  tryLock(): Promise<RedisGuard | undefined>;
  withLock<T>(fn: (guard: RedisGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
}

interface RedisOptions {
  lease?: number | undefined;
  maxWaiters?: number | undefined;
  timeout?: number | undefined;
  replicas?: number | undefined;
}

declare abstract class RedisPrimitive<Kind extends string> extends Primitive<Kind> {
  status(): Promise<{
    holderCount: number;
    waiterCount: number;
  }>;
}

interface RedisProcessOptions<T> {
  concurrency?: number | undefined;
  signal?: AbortSignal | undefined;
  onError?: ((error: unknown, value: T) => unknown) | undefined;
}

declare class RedisProducerConsumerQueue<T>
  extends Primitive<'RedisProducerConsumerQueue'>
  implements AsyncIterable<T>
{
  constructor(client: RedisClient, name: string, options?: RedisQueueOptions<T>);
  enqueue(item: T, options?: WaitOptions): Promise<void>;
  tryEnqueue(item: T): Promise<boolean>;
  completeAdding(error?: unknown): Promise<void>;
  receive(options?: WaitOptions): Promise<RedisDelivery<T>>;
  process(
    fn: (value: T, signal: AbortSignal) => unknown,
    options?: RedisProcessOptions<T>,
  ): Promise<void>;
  consume(options?: WaitOptions): AsyncIterableIterator<T>;
  [Symbol.asyncIterator](): AsyncIterableIterator<T>;
  failed(): AsyncIterableIterator<{
    value: T | undefined;
    error: Error;
    bytes: Uint8Array;
  }>;
  status(): Promise<{
    readyCount: number;
    activeCount: number;
    failedCount: number;
    isAddingCompleted: boolean;
  }>;
  delete(): Promise<void>;
}

interface RedisQueueOptions<T> {
  maxCount?: number | undefined;
  lease?: number | undefined;
  maxAttempts?: number | undefined;
  codec?: Codec<T> | undefined;
  maxItemBytes?: number | undefined;
  maxWaiters?: number | undefined;
  timeout?: number | undefined;
}

declare class RedisReaderWriterLock extends RedisPrimitive<'RedisReaderWriterLock'> {
  constructor(client: RedisClient, name: string, options?: RedisOptions);
  readerLock(options?: WaitOptions): Promise<RedisGuard>;
  writerLock(options?: WaitOptions): Promise<RedisWriterGuard>;
  upgradeableReaderLock(options?: WaitOptions): Promise<RedisUpgradeableGuard>;
  tryReaderLock(): Promise<RedisGuard | undefined>;
  tryWriterLock(): Promise<RedisWriterGuard | undefined>;
  withReaderLock<T>(
    fn: (guard: RedisGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T>;
  withWriterLock<T>(
    fn: (guard: RedisWriterGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T>;
}

declare class RedisSemaphore extends RedisPrimitive<'RedisSemaphore'> implements Lockable {
  constructor(client: RedisClient, name: string, permits: number, options?: RedisOptions);
  lock(options?: RedisSemaphoreWaitOptions): Promise<RedisGuard>;
  tryLock(count?: number): Promise<RedisGuard | undefined>;
  withLock<T>(
    fn: (guard: RedisGuard) => T | PromiseLike<T>,
    options?: RedisSemaphoreWaitOptions,
  ): Promise<T>;
}

interface RedisSemaphoreWaitOptions extends WaitOptions {
  count?: number | undefined;
}

interface RedisUpgradeableGuard extends RedisGuard {
  upgrade(options?: WaitOptions): Promise<RedisGuard>;
}

interface RedisWriterGuard extends RedisGuard {
  downgrade(): RedisGuard;
}

interface Report {
  readonly kind: 'deadlock' | 'stall' | 'leaked-guard' | 'exit-with-waiters' | 'misuse';
  readonly message: string;
  readonly snapshot: Snapshot;
}

type ResultOf<Fn> = Fn extends (...args: never[]) => infer Result ? Awaited<Result> : never;

interface SemaphoreOptions extends PrimitiveOptions {
  maxCount?: number | undefined;
}

interface SemaphoreWaitOptions extends WaitOptions {
  count?: number | undefined;
}

declare class SharedAutoResetEvent extends SharedPrimitive<'SharedAutoResetEvent'> {
  constructor(isSet?: boolean, options?: SharedOptions);
  static from(handle: SharedHandle<'SharedAutoResetEvent'>): SharedAutoResetEvent;
  get isSet(): boolean;
  set(): void;
  reset(): void;
  wait(options?: WaitOptions): Promise<void>;
  waitSync(options?: SyncWaitOptions): void;
  tryWait(): boolean;
}

declare abstract class SharedCondition<Kind extends string> extends SharedPrimitive<Kind> {
  wait(options?: WaitOptions): Promise<void>;
  waitSync(options?: SyncWaitOptions): void;
  waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void>;
  waitUntilSync(predicate: () => unknown, options?: SyncWaitOptions): void;
  reclaim(threadId: number): void;
  close(): void;
}

declare class SharedConditionVariable extends SharedCondition<'SharedConditionVariable'> {
  constructor(lock: AnySharedLock, options?: SharedOptions);
  static from(handle: SharedHandle<'SharedConditionVariable'>): SharedConditionVariable;
  notify(): void;
  notifyAll(): void;
}

declare class SharedCountdownEvent extends SharedPrimitive<'SharedCountdownEvent'> {
  constructor(count: number, options?: SharedCountdownOptions);
  static from(handle: SharedHandle<'SharedCountdownEvent'>): SharedCountdownEvent;
  get currentCount(): number;
  get isSet(): boolean;
  signal(count?: number): void;
  addCount(count?: number): void;
  wait(options?: WaitOptions): Promise<void>;
  waitSync(options?: SyncWaitOptions): void;
}

interface SharedCountdownOptions extends SharedOptions {
  reusable?: boolean | undefined;
}

interface SharedGuard extends Guard {
  readonly wasAbandoned: boolean;
}

interface SharedHandle<Kind extends string = string> {
  readonly kind: Kind;
}

declare class SharedLock extends SharedPrimitive<'SharedLock'> implements Lockable {
  constructor(options?: SharedOptions);
  static from(handle: SharedHandle<'SharedLock'>): SharedLock;
  get isLocked(): boolean;
  lock(options?: WaitOptions): Promise<SharedGuard>;
  lockSync(options?: SyncWaitOptions): SharedGuard;
  tryLock(): SharedGuard | undefined;
  withLock<T>(fn: (guard: SharedGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T;
}

declare class SharedManualResetEvent extends SharedPrimitive<'SharedManualResetEvent'> {
  constructor(isSet?: boolean, options?: SharedOptions);
  static from(handle: SharedHandle<'SharedManualResetEvent'>): SharedManualResetEvent;
  get isSet(): boolean;
  set(): void;
  reset(): void;
  wait(options?: WaitOptions): Promise<void>;
  waitSync(options?: SyncWaitOptions): void;
}

declare class SharedMonitor extends SharedCondition<'SharedMonitor'> {
  constructor(options?: SharedOptions);
  static from(handle: SharedHandle<'SharedMonitor'>): SharedMonitor;
  get waiterCount(): number;
  get isEntered(): boolean;
  enter(options?: WaitOptions): Promise<SharedGuard>;
  enterSync(options?: SyncWaitOptions): SharedGuard;
  tryEnter(): SharedGuard | undefined;
  withLock<T>(fn: (guard: SharedGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T>;
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T;
  pulse(): void;
  pulseAll(): void;
  cancelWaiters(reason?: unknown): number;
  close(): void;
}

interface SharedOptions extends Omit<PrimitiveOptions, 'order'> {
  maxThreads?: number | undefined;
}

declare abstract class SharedPrimitive<Kind extends string = string>
  extends Primitive<Kind>
  implements Disposable
{
  get handle(): SharedHandle<Kind>;
  get threadId(): number;
  watch(worker: WatchedWorker): void;
  reclaim(threadId: number): void;
  close(): void;
  [DISPOSE](): void;
}

declare class SharedProducerConsumerQueue<T = Uint8Array>
  extends SharedPrimitive<'SharedProducerConsumerQueue'>
  implements AsyncIterable<T>
{
  constructor(options?: SharedQueueOptions<T>);
  static from<T = Uint8Array>(
    handle: SharedHandle<'SharedProducerConsumerQueue'>,
    options?: Pick<SharedQueueOptions<T>, 'codec'>,
  ): SharedProducerConsumerQueue<T>;
  get waiterCount(): number;
  get count(): number;
  get isAddingCompleted(): boolean;
  enqueue(item: T, options?: WaitOptions): Promise<void>;
  enqueueSync(item: T, options?: SyncWaitOptions): void;
  tryEnqueue(item: T): boolean;
  dequeue(options?: WaitOptions): Promise<Awaited<T>>;
  dequeueSync(options?: SyncWaitOptions): T;
  tryDequeue():
    | {
        value: T;
      }
    | undefined;
  outputAvailable(options?: WaitOptions): Promise<boolean>;
  outputAvailableSync(options?: SyncWaitOptions): boolean;
  completeAdding(error?: unknown): void;
  consume(options?: WaitOptions): AsyncIterableIterator<T>;
  consumeSync(options?: SyncWaitOptions): IterableIterator<T>;
  [Symbol.asyncIterator](): AsyncIterableIterator<T>;
}

interface SharedQueueOptions<T> extends SharedOptions {
  maxCount?: number | undefined;
  maxItemBytes?: number | undefined;
  codec?: Codec<T> | undefined;
  items?: Iterable<T> | undefined;
}

declare class SharedReaderWriterLock extends SharedPrimitive<'SharedReaderWriterLock'> {
  constructor(options?: SharedOptions);
  static from(handle: SharedHandle<'SharedReaderWriterLock'>): SharedReaderWriterLock;
  get readerCount(): number;
  get isWriteLocked(): boolean;
  readerLock(options?: WaitOptions): Promise<SharedGuard>;
  readerLockSync(options?: SyncWaitOptions): SharedGuard;
  writerLock(options?: WaitOptions): Promise<SharedWriterGuard>;
  writerLockSync(options?: SyncWaitOptions): SharedWriterGuard;
  tryReaderLock(): SharedGuard | undefined;
  tryWriterLock(): SharedWriterGuard | undefined;
  withReaderLock<T>(
    fn: (guard: SharedGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T>;
  withReaderLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T;
  withWriterLock<T>(
    fn: (guard: SharedWriterGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T>;
  withWriterLockSync<T>(fn: (guard: SharedWriterGuard) => T, options?: SyncWaitOptions): T;
}

declare class SharedSemaphore extends SharedPrimitive<'SharedSemaphore'> implements Lockable {
  constructor(initialCount: number, options?: SharedSemaphoreOptions);
  static from(handle: SharedHandle<'SharedSemaphore'>): SharedSemaphore;
  get currentCount(): number;
  wait(options?: WaitOptions & PermitCount): Promise<void>;
  waitSync(options?: SyncWaitOptions & PermitCount): void;
  tryWait(count?: number): boolean;
  release(count?: number): void;
  lock(options?: WaitOptions & PermitCount): Promise<SharedGuard>;
  lockSync(options?: SyncWaitOptions & PermitCount): SharedGuard;
  tryLock(count?: number): SharedGuard | undefined;
  withLock<T>(
    fn: (guard: SharedGuard) => T | PromiseLike<T>,
    options?: WaitOptions & PermitCount,
  ): Promise<T>;
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions & PermitCount): T;
}

interface SharedSemaphoreOptions extends SharedOptions {
  maxCount?: number | undefined;
}

interface SharedWriterGuard extends SharedGuard {
  downgrade(): SharedGuard;
}

interface Snapshot {
  readonly primitives: readonly PrimitiveSnapshot[];
}

interface Store<T> {
  readonly size: number;
  add(item: T): void;
  take(): T;
  takeOldest?(): T;
}

interface SyncWaitOptions {
  timeout?: number | undefined;
}

declare class TimeoutError extends CodedError {
  readonly name = 'TimeoutError';
  readonly code = 'ERR_ASYNCEX_TIMEOUT';
  readonly id?: unknown;
}

declare class TooManyWaitersError extends CodedError {
  readonly name = 'TooManyWaitersError';
  readonly code = 'ERR_ASYNCEX_TOO_MANY_WAITERS';
  readonly id?: unknown;
}

interface UpgradeableGuard extends Guard {
  upgrade(options?: WaitOptions): Promise<Guard>;
}

interface WaitForOptions extends Omit<WaitOptions, 'priority'> {
  name?: string | undefined;
}

interface WaitMessage extends Omit<HoldMessage, 'mode'> {
  readonly mode: Mode | undefined;
  readonly outcome: 'granted' | 'rejected';
}

interface WaitOptions {
  signal?: AbortSignal | undefined;
  timeout?: number | undefined;
  priority?: number | undefined;
  tryFirst?: boolean | undefined;
}

interface WaitOrder {
  add(waiter: Waiter): void;
  first(): Waiter | undefined;
  remove(waiter: Waiter): void;
}

declare class WaitQueue<Request = void, Result = void> extends Primitive<'WaitQueue'> {
  constructor(rule: WaitRule<Request, Result>, options?: PrimitiveOptions);
  wait(request: Request, options?: WaitOptions): Promise<Result>;
  tryWait(request: Request): Result | undefined;
  serve(): number;
  wake(count?: number): number;
  cancel(waiter: Waiter, reason: unknown): boolean;
}

interface WaitRule<Request = void, Result = void> {
  canGrant(request: Request): boolean;
  grant(request: Request): Result;
  onWait?(request: Request, waiter: Waiter): void;
  onLeave?(request: Request): void;
  isPinned?(request: Request): boolean;
}

interface Waiter {
  readonly priority: number;
}

interface WaiterSnapshot extends ClaimSnapshot {
  readonly waitedFor: number;
  readonly inside: readonly number[];
}

interface WatchedWorker {
  readonly threadId: number;
  prependOnceListener(event: 'exit', listener: () => void): unknown;
}

interface WriterGuard extends Guard {
  downgrade(): Guard;
}

declare function byPriority(): WaitOrder;

declare function createGuard(onRelease: () => void): Guard;

declare function dequeueFromAny<Queue extends AnyQueue>(
  queues: Iterable<Queue>,
  options?: WaitOptions,
): Promise<Dequeued<Queue>>;

declare function enableDiagnostics(options?: DiagnosticsOptions): Diagnostics;

declare function firstMatch<T>(
  fns: Iterable<(signal: AbortSignal) => T | PromiseLike<T>>,
  predicate: (value: T) => unknown,
  options?: Pick<WaitOptions, 'signal' | 'timeout'>,
): Promise<
  | {
      value: T;
    }
  | undefined
>;

declare const jsonCodec: Codec<any>;

declare function lifo(): WaitOrder;

declare function mapAll<T, R>(
  source: Iterable<T> | AsyncIterable<T>,
  fn: (item: T, signal: AbortSignal, index: number) => R | PromiseLike<R>,
  options: MapAllOptions,
): Promise<R[]>;

declare function mapConcurrent<T, R>(
  source: Iterable<T> | AsyncIterable<T>,
  fn: (item: T, signal: AbortSignal) => R | PromiseLike<R>,
  options: MapConcurrentOptions,
): AsyncIterableIterator<R>;

declare function orderByCompletion<T>(promises: Iterable<T>): Promise<Awaited<T>>[];

declare function priorityStore<T>(compare: (a: T, b: T) => number): Store<T>;

declare function stackStore<T>(): Store<T>;

declare function toMermaid(snapshot: Snapshot): string;

declare const utf8Codec: Codec<string>;

declare function waitFor<T>(promise: PromiseLike<T>, options?: WaitForOptions): Promise<Awaited<T>>;

declare function watchWorkers(): Disposable;

declare namespace entry0 {
  export {
    AsyncAutoResetEvent,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry0 as '@asyncex/auto-reset-event' };

declare namespace entry1 {
  export {
    AsyncBarrier,
    InvalidStateError,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type BarrierOptions,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry1 as '@asyncex/barrier' };

declare namespace entry2 {
  export {
    AsyncConditionVariable,
    AsyncLock,
    InvalidStateError,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type Guard,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry2 as '@asyncex/condition-variable' };

declare namespace entry3 {
  export {
    AsyncContext,
    AsyncContextThread,
    InvalidStateError,
    TimeoutError,
    type ContextOptions,
    type ContextThreadOptions,
  };
}
export { entry3 as '@asyncex/context' };

declare namespace entry4 {
  export {
    InvalidStateError,
    QueueCompletedError,
    TimeoutError,
    TooManyWaitersError,
    WaitQueue,
    byPriority,
    createGuard,
    lifo,
    type Guard,
    type Lockable,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type WaitRule,
    type Waiter,
  };
}
export { entry4 as '@asyncex/core' };

declare namespace entry5 {
  export {
    AsyncCountdownEvent,
    InvalidStateError,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type CountdownOptions,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry5 as '@asyncex/countdown-event' };

declare namespace entry6 {
  export {
    enableDiagnostics,
    toMermaid,
    type Diagnostics,
    type DiagnosticsOptions,
    type Frame,
    type HoldMessage,
    type HolderSnapshot,
    type PrimitiveSnapshot,
    type Report,
    type Snapshot,
    type WaitMessage,
    type WaiterSnapshot,
  };
}
export { entry6 as '@asyncex/diagnostics' };

declare namespace entry7 {
  export {};
}
export { entry7 as '@asyncex/diagnostics/register' };

declare namespace entry8 {
  export {
    AsyncKeyedLock,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type Guard,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry8 as '@asyncex/keyed-lock' };

declare namespace entry9 {
  export {
    AsyncLazy,
    AsyncSingleFlight,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type LazyOptions,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry9 as '@asyncex/lazy' };

declare namespace entry10 {
  export {
    AsyncLock,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type Guard,
    type Lockable,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry10 as '@asyncex/lock' };

declare namespace entry11 {
  export {
    AsyncManualResetEvent,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry11 as '@asyncex/manual-reset-event' };

declare namespace entry12 {
  export {
    AsyncMonitor,
    InvalidStateError,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type Guard,
    type PrimitiveOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry12 as '@asyncex/monitor' };

declare namespace entry13 {
  export {
    AsyncCollection,
    AsyncProducerConsumerQueue,
    QueueCompletedError,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    dequeueFromAny,
    lifo,
    priorityStore,
    stackStore,
    type DequeueManyOptions,
    type Dequeued,
    type PrimitiveOptions,
    type QueueOptions,
    type Store,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry13 as '@asyncex/producer-consumer-queue' };

declare namespace entry14 {
  export {
    AsyncRateLimiter,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type PrimitiveOptions,
    type RateLimiterWaitOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry14 as '@asyncex/rate-limiter' };

declare namespace entry15 {
  export {
    AsyncReaderWriterLock,
    InvalidStateError,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type Guard,
    type PrimitiveOptions,
    type ReaderWriterLockOptions,
    type UpgradeableGuard,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
    type WriterGuard,
  };
}
export { entry15 as '@asyncex/reader-writer-lock' };

declare namespace entry16 {
  export {
    InvalidStateError,
    LeaseLostError,
    QueueCompletedError,
    RedisLock,
    RedisProducerConsumerQueue,
    RedisReaderWriterLock,
    RedisSemaphore,
    TimeoutError,
    TooManyWaitersError,
    type Codec,
    type Guard,
    type Lockable,
    type RedisClient,
    type RedisDelivery,
    type RedisGuard,
    type RedisOptions,
    type RedisProcessOptions,
    type RedisQueueOptions,
    type RedisSemaphoreWaitOptions,
    type RedisUpgradeableGuard,
    type RedisWriterGuard,
    type WaitOptions,
  };
}
export { entry16 as '@asyncex/redis' };

declare namespace entry17 {
  export {
    AsyncSemaphore,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    lifo,
    type Guard,
    type Lockable,
    type PrimitiveOptions,
    type SemaphoreOptions,
    type SemaphoreWaitOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
  };
}
export { entry17 as '@asyncex/semaphore' };

declare namespace entry18 {
  export {
    DeferralManager,
    DelayedExecutor,
    PauseTokenSource,
    TimeoutError,
    TooManyWaitersError,
    byPriority,
    firstMatch,
    lifo,
    mapAll,
    mapConcurrent,
    orderByCompletion,
    type Guard,
    type MapAllOptions,
    type MapConcurrentOptions,
    type PauseToken,
    type PrimitiveOptions,
    type WaitForOptions,
    type WaitOptions,
    type WaitOrder,
    type Waiter,
    waitFor,
  };
}
export { entry18 as '@asyncex/tasks' };

declare namespace entry19 {
  export {
    InvalidStateError,
    QueueCompletedError,
    SharedAutoResetEvent,
    SharedConditionVariable,
    SharedCountdownEvent,
    SharedLock,
    SharedManualResetEvent,
    SharedMonitor,
    SharedProducerConsumerQueue,
    SharedReaderWriterLock,
    SharedSemaphore,
    TimeoutError,
    TooManyWaitersError,
    jsonCodec,
    type Codec,
    type Guard,
    type Lockable,
    type PermitCount,
    type SharedCountdownOptions,
    type SharedGuard,
    type SharedHandle,
    type SharedOptions,
    type SharedQueueOptions,
    type SharedSemaphoreOptions,
    type SharedWriterGuard,
    type SyncWaitOptions,
    type WaitOptions,
    type WatchedWorker,
    utf8Codec,
    watchWorkers,
  };
}
export { entry19 as '@asyncex/threads' };

declare namespace entry20 {
  export {
    AsyncAutoResetEvent,
    AsyncBarrier,
    AsyncCollection,
    AsyncConditionVariable,
    AsyncCountdownEvent,
    AsyncKeyedLock,
    AsyncLazy,
    AsyncLock,
    AsyncManualResetEvent,
    AsyncMonitor,
    AsyncProducerConsumerQueue,
    AsyncRateLimiter,
    AsyncReaderWriterLock,
    AsyncSemaphore,
    AsyncSingleFlight,
    DeferralManager,
    DelayedExecutor,
    InvalidStateError,
    PauseTokenSource,
    QueueCompletedError,
    TimeoutError,
    TooManyWaitersError,
    WaitQueue,
    byPriority,
    createGuard,
    dequeueFromAny,
    firstMatch,
    lifo,
    mapAll,
    mapConcurrent,
    orderByCompletion,
    priorityStore,
    stackStore,
    type BarrierOptions,
    type CountdownOptions,
    type DequeueManyOptions,
    type Dequeued,
    type Guard,
    type LazyOptions,
    type Lockable,
    type MapAllOptions,
    type MapConcurrentOptions,
    type PauseToken,
    type PrimitiveOptions,
    type QueueOptions,
    type RateLimiterWaitOptions,
    type ReaderWriterLockOptions,
    type SemaphoreOptions,
    type SemaphoreWaitOptions,
    type Store,
    type UpgradeableGuard,
    type WaitForOptions,
    type WaitOptions,
    type WaitOrder,
    type WaitRule,
    type Waiter,
    type WriterGuard,
    waitFor,
  };
}
export { entry20 as 'asyncex' };

declare namespace entry21 {
  export {
    InvalidStateError,
    QueueCompletedError,
    SharedAutoResetEvent,
    SharedConditionVariable,
    SharedCountdownEvent,
    SharedLock,
    SharedManualResetEvent,
    SharedMonitor,
    SharedProducerConsumerQueue,
    SharedReaderWriterLock,
    SharedSemaphore,
    TimeoutError,
    TooManyWaitersError,
    jsonCodec,
    type Codec,
    type Guard,
    type Lockable,
    type PermitCount,
    type SharedCountdownOptions,
    type SharedGuard,
    type SharedHandle,
    type SharedOptions,
    type SharedQueueOptions,
    type SharedSemaphoreOptions,
    type SharedWriterGuard,
    type SyncWaitOptions,
    type WaitOptions,
    type WatchedWorker,
    utf8Codec,
    watchWorkers,
  };
}
export { entry21 as 'asyncex/threads' };

declare namespace entry22 {
  export {
    AsyncContext,
    AsyncContextThread,
    InvalidStateError,
    TimeoutError,
    type ContextOptions,
    type ContextThreadOptions,
  };
}
export { entry22 as 'asyncex/context' };

declare namespace entry23 {
  export {
    enableDiagnostics,
    toMermaid,
    type Diagnostics,
    type DiagnosticsOptions,
    type Frame,
    type HoldMessage,
    type HolderSnapshot,
    type PrimitiveSnapshot,
    type Report,
    type Snapshot,
    type WaitMessage,
    type WaiterSnapshot,
  };
}
export { entry23 as 'asyncex/diagnostics' };

declare namespace entry24 {
  export {};
}
export { entry24 as 'asyncex/diagnostics/register' };

declare namespace entry25 {
  export {
    InvalidStateError,
    LeaseLostError,
    QueueCompletedError,
    RedisLock,
    RedisProducerConsumerQueue,
    RedisReaderWriterLock,
    RedisSemaphore,
    TimeoutError,
    TooManyWaitersError,
    type Codec,
    type Guard,
    type Lockable,
    type RedisClient,
    type RedisDelivery,
    type RedisGuard,
    type RedisOptions,
    type RedisProcessOptions,
    type RedisQueueOptions,
    type RedisSemaphoreWaitOptions,
    type RedisUpgradeableGuard,
    type RedisWriterGuard,
    type WaitOptions,
  };
}
export { entry25 as 'asyncex/redis' };
