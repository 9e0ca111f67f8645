// Nest awaits what a provider gives, and awaiting an AsyncLazy runs its factory.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AsyncLazy, AsyncLock } from 'asyncex';
import { contend } from './common/job.cjs';

/** Starts an app that has `provider`, and gives what Nest injects for it into another provider. */
async function inject(t, provider) {
  const consumer = {
    provide: 'consumer',
    inject: [provider.provide],
    useFactory: (injected) => ({ injected }),
  };
  class AppModule {}
  Module({ providers: [provider, consumer] })(AppModule);
  const options = { logger: false, abortOnError: false };
  const app = await NestFactory.createApplicationContext(AppModule, options);
  t.after(() => app.close());
  return app.get('consumer');
}

for (const [how, provide] of [
  ['useValue', (lazy) => ({ useValue: lazy })],
  ['useFactory', (lazy) => ({ useFactory: () => lazy })],
]) {
  test(`${how} runs a lazy at start-up, and injects its value`, async (t) => {
    const lazy = new AsyncLazy(() => 'connection');
    const { injected } = await inject(t, { provide: 'database', ...provide(lazy) });
    assert.deepEqual([injected, lazy.isStarted], ['connection', true]);
  });

  test(`${how} stops the app from starting if the lazy fails`, async (t) => {
    const lazy = new AsyncLazy(() => Promise.reject(new Error('No database')));
    await assert.rejects(inject(t, { provide: 'database', ...provide(lazy) }), /No database/);
  });
}

test('the provider in the docs stays lazy', async (t) => {
  const code = readFileSync('../manual/nest-provider', 'utf8');
  writeFileSync('database.provider.js', code);
  writeFileSync('database.js', "export const connect = async () => 'connection';");
  const { databaseProvider } = await import('./database.provider.js');

  const { injected: database } = await inject(t, databaseProvider);
  assert.equal(database.connection.isStarted, false);
  assert.equal(await database.connection, 'connection');
});

test('a lazy in a field of a service stays lazy', async (t) => {
  class Database {
    connection = new AsyncLazy(() => 'connection');
  }
  const { injected } = await inject(t, { provide: Database, useClass: Database });
  assert.equal(injected.connection.isStarted, false);
});

test('a lock is injected as it is', async (t) => {
  const lock = new AsyncLock();
  const { injected } = await inject(t, { provide: 'lock', useValue: lock });
  assert.equal(injected, lock);
  await contend(injected);
});

for (const [what, passOn] of [
  ['an async function', async (value) => value],
  ['a `then` callback', (value) => Promise.resolve().then(() => value)],
  ['Promise.resolve', (value) => Promise.resolve(value)],
  ['a `withLock` callback', (value) => new AsyncLock().withLock(() => value)],
]) {
  test(`${what} also runs a lazy, unless it is inside an object`, async () => {
    const lazy = new AsyncLazy(() => 'connection');
    assert.equal((await passOn({ lazy })).lazy.isStarted, false);
    assert.equal(await passOn(lazy).then((value) => typeof value), 'string');
  });
}
