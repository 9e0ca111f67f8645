import { describe, expect, it } from 'vitest';
import { findBreaks } from './breaks.js';
import { compile } from './program.js';
import { printRecord, readRecord } from './record.js';

// `«a→b»` is `a` in the release and `b` afterwards. Everything is exported unless a case has a list.
const take = 'declare function f(o?: O): void;';
const give = 'declare function f(): Promise<R>;';

// prettier-ignore
const breaking = [
  ['«declare const a: 1→»', 'a of m: is gone'],
  ['«interface I {}→»', 'I of m: is gone'],
  ['declare class C {} export «→type» { C }', 'C of m: is no longer a value'],
  ['«declare class C {}→declare const C: new () => {}»', 'C of m: is no longer a type'],
  ['declare class C { «m(): void→» }', 'C.m: is gone'],
  ['declare class C { «static m(): void→» }', 'C.m: is gone'],
  ['declare class C { «→protected» m(): void }', 'C.m: is gone'],
  ['declare class C { «[Symbol.dispose](): void→» }', 'C.[dispose]: is gone'],
  ['declare class B { «m(): void→» } declare class C extends B {} export { C }', 'C.m: is gone'],
  ['declare class C { «→readonly» a: 1 }', 'C.a: is now readonly'],
  ['declare class C { get a(): 1; «set a(a: 1)→» }', 'C.a: is now readonly'],
  ['declare class C { get a(): 1; set a(a: 1 «| 2→») }', 'C.a: took 1 | 2, now takes 1'],
  ['declare function f(): «→Readonly<»{ a: 1 }«→>»', 'f().a: is now readonly'],
  ['declare «→abstract» class C {}', 'C: is now abstract'],
  ['declare abstract class C { «→abstract m(): void» }', 'C.m: is now required'],
  ['declare class C { «→private» constructor() }', 'new C(): is gone'],
  ['declare class C { constructor(«→a: 1») }', 'new C(a): is now required'],
  ['declare class C { m(a: string «| number→»): void }', 'C.m(a): took string | number, now takes string'],
  ['declare class C<T> { m(): T «→| undefined» }', 'C.m(): gave T, now gives T | undefined'],
  ['declare class C<A, B> { m(): «A→B» }', 'C.m(): gave A, now gives B'],
  ['declare class C<T«→, U»> {}', 'C: had 1 type parameters, now has 2'],
  ['declare class C«→<T>» {} \nexport { C }', 'C: had 0 type parameters, now has 1'],
  ['declare class C«→<T = 2>» { m(a: «1→T»): void } \nexport { C }', 'C.m(a): took 1, now takes 2'],
  ['declare class C<T «= 1→»> {}', 'C<T>: its default has changed'],
  ['declare class C { #private } declare function f(c: «C→{ a: 1 }»): void', 'f(c): took C, now takes { a: 1; }'],
  [`interface R { a«→?»: 1 } ${give}`, 'R.a: is now optional'],
  [`interface R { a: 1 «→| 2» } ${give}`, 'R.a: gave 1, now gives 1 | 2'],
  [`interface R { «[key: string]: 1→» } ${give}`, 'R[string]: is gone'],
  [`interface O { a?: 1; «b?: 1→» } ${take}`, 'O.b: is gone'],
  [`interface O { a?: { b?: 1; «c?: 1→» } } ${take}`, 'O.a.c: is gone'],
  [`interface O { a?: 1 «| undefined→» } ${take}`, 'O.a: 1 | undefined no longer means the same'],
  [`interface O { a«?→»: 1 } ${take}`, 'O.a: is now required'],
  [`interface O { a?: 1; «→b: 1» } ${take}`, 'O.b: is now required'],
  [`type O = 'a' «| 'b'→»; ${take}`, 'f(o): took O | undefined, now takes "a" | undefined'],
  ["interface O { a?: 1; b?: 1 } declare function f(o: Pick<O, 'a' «| 'b'→»>): void", 'f(o).b: is gone'],
  ['interface I { m(): void; «→n(): void» }', 'I.n: is now required'],
  ['declare function f(a: 1): void; «declare function f(a: 2): void→»', 'f(a): took 2, now takes 1'],
  ['declare function f(«a?: 1→»): void', 'f(a): is gone'],
  ['declare function f(a«?→»: 1): void', 'f(a): is now required'],
  ['declare function f(«...a: 1[]→a?: 1»): void', 'f(a): is gone'],
  ['declare function f(a: «any→string»): void', 'f(a): took any, now takes string'],
  ['declare function f(): «any→unknown»', 'f(): gave any, now gives unknown'],
  ['declare function f(): «→readonly» 1[]', 'f(): gave 1[], now gives readonly 1[]'],
  ['declare function f(a: «Iterable→Set»<1>): void', 'f(a).size: is now required'],
  ['declare function f(fn: («a: 1→») => void): void', 'f(fn)(a): is gone'],
  ['declare function f(fn: (a: 1 «→| 2») => void): void', 'f(fn)(a): gave 1, now gives 1 | 2'],
  ['declare function f(fn: () => «void→1»): void', 'f(fn)(): took void, now takes 1'],
  ['declare function f<T «→extends object»>(a: T): void', 'f<T>: took unknown, now takes object'],
  ['declare function f<T, K extends keyof T «→& string»>(a: K): void', 'f<K>: took keyof T, now takes keyof T & string'],
  ['type D<T> = T extends 1 ? 2 : «3→4»', 'D: D<T> no longer means the same'],
  ['type D<T, O> = T extends 1 ? [O] : []; declare function f<T>(...a: D<T, { «b?: 1→» }>): void', 'f(a).b: is gone'],
];

// prettier-ignore
const harmless = [
  '«→declare const a: 1; interface I {}»',
  'declare class C { «#private;→» m(c: C): C }',
  'declare class C { «→readonly [Symbol.toStringTag]: "C"; static s(): void» } declare function f(c: C): C',
  'declare class B { «→m(): void» } declare class C «→extends B» { «m(): void→» } export { C }',
  'declare class B { «m(): void→» } declare class C «extends B→» { «→m(): void» } export { C }',
  'declare class «A→B<T>» { m(): «1→T»; n(): this } declare class C extends «A→B<1>» {} export { C }',
  'declare class E extends Error { «→readonly a?: 1; constructor(message?: string, options?: ErrorOptions & { a?: 1 })» }',
  'declare class C«→<T = 1>» { m(a: «1→T extends 1 ? T : 2»): void } \nexport { C }',
  'declare class C { «private→» constructor(«→a: 1») }',
  'declare class C { «readonly a: 1→get a(): 1; set a(a: 1)» }',
  'declare class C<«T→U»> { m<V>(a: V): Promise<Awaited<«T→U»> | V> }',
  'declare class C { #private; a: 1; b: 1; «→c: 1» } declare function f(c: «C→{ a: 1; c: 1 }»): void',
  'declare class C<T> { #private; m(): T } declare function f<Q extends «C<any>→{ m(): unknown }»>(q: Iterable<Q>): Q',
  'declare const key: unique symbol; declare class C { [key]: 1; «→a: 1» }',
  `interface O { a?: 1; «→b?: 1» } ${take}`,
  `interface O { a«→?»: 1 «→| 2» } ${take}`,
  `type O = 'a' | 'b' «→| 'c'»; ${take}`,
  `interface R { a«?→»: 1; next: R; «→b: 1» } ${give}`,
  'interface R<T> { map<U>(fn: (a: T) => U): R<U>; «→a?: 1» }',
  'interface O { a?: 1 } «→interface P extends O { b?: 1 }» declare function f(o?: «O→P»): void',
  'interface I { m(«→a?: 1»): void; «→n?(): void» }',
  'interface Message { a: 1; «→b: 1» }',
  'declare function f(a: 1«→, b?: 1»): «void→number»',
  '«→declare function f(a: 2): 2;» declare function f(a: 1): 1',
  'declare function f(): 1 «| undefined→»',
  'declare function f<T>(a: «→readonly» T[]): void',
  'declare function f<T>(a: «T[]→Iterable<T>»): void',
  'declare function f(fn: (a: 1«→, b: 1») => void): void',
  'declare function f<T «extends object→»>(a: T): T',
];

const cases = [...breaking.map(([code]) => code), ...harmless];
const fileOf = (code, side) => `/${cases.indexOf(code)}-${side}.d.cts`;
const sideOf = (code, side) =>
  code.replace(/«(.*?)→(.*?)»/g, side === 'before' ? '$1' : '$2') +
  (code.includes('export') ? '' : '\nexport declare const unchanged: 1;');
const compileAll = (files) => compile(Object.keys(files), files);
const filesOf = (side, textOf) =>
  Object.fromEntries(cases.map((code) => [fileOf(code, side), textOf(code, side)]));
const modulesOf = ({ moduleOf }, code, side) => new Map([['m', moduleOf(fileOf(code, side))]]);

// Each release goes through a record, as a real one does.
const releases = compileAll(filesOf('before', sideOf));
const compiled = compileAll({
  ...filesOf('record', (code) => printRecord(releases, modulesOf(releases, code, 'before'))),
  ...filesOf('before', sideOf),
  ...filesOf('after', sideOf),
});
const breaksOf = (code, modules) =>
  findBreaks(compiled, readRecord(compiled, fileOf(code, 'record')), modules);

describe('a break', () => {
  it.each(breaking)('%s', (code, message) => {
    expect(breaksOf(code, modulesOf(compiled, code, 'before'))).toEqual([]);
    expect(breaksOf(code, modulesOf(compiled, code, 'after'))).toContain(message);
  });

  it('an entry point is gone', () => {
    expect(breaksOf(cases[0], new Map())).toEqual(['m: the entry point is gone']);
  });
});

describe('no break', () => {
  it.each(harmless)('%s', (code) => {
    const modules = modulesOf(compiled, code, 'after');
    expect(breaksOf(code, modules.set('added', modules.get('m')))).toEqual([]);
  });
});

it('refuses declarations that do not compile', () => {
  const { moduleOf } = compileAll({ '/a.d.cts': 'export declare const a: Missing;' });
  expect(() => moduleOf('/a.d.cts')).toThrow("Cannot find name 'Missing'");
});

it('refuses to record two types under one name', () => {
  const both = compileAll({ '/a.d.cts': 'export type A = 1;', '/b.d.cts': 'export type A = 2;' });
  const modules = new Map(['a', 'b'].map((name) => [name, both.moduleOf(`/${name}.d.cts`)]));
  expect(() => printRecord(both, modules)).toThrow('Two types are named A');
});
