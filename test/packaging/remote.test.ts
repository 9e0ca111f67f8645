import { expect, it } from 'vitest';
import { parseRemote } from '../../scripts/release/remote.js';

it.each([
  'git@github.example.com:team/repo.git',
  'github.example.com:team/repo',
  'ssh://git@github.example.com:2222/team/repo.git',
  'git+ssh://me@github.example.com/team/repo.git',
  'https://github.example.com/team/repo/',
  'https://s3cret@github.example.com/team/repo.git',
  'https://me:s3c@ret@github.example.com/team/repo.git?token=s3cret#s3cret',
])('reads %s', (url) => {
  expect(parseRemote(url)).toEqual({
    url: 'git+https://github.example.com/team/repo.git',
    page: 'https://github.example.com/team/repo/blob',
    raw: 'https://github.example.com/team/repo/raw',
  });
});

it.each([
  ['git@github.com:team/repo.git', 'https://github.com/team/repo/blob'],
  ['git@gitlab.com:team/group/repo.git', 'https://gitlab.com/team/group/repo/-/blob'],
  ['https://me@bitbucket.org/team/repo.git', 'https://bitbucket.org/team/repo/src'],
  ['https://gitlab.example.com:8443/a/b.git', 'https://gitlab.example.com:8443/a/b/-/blob'],
])('knows the layout of %s', (url, page) => {
  expect(parseRemote(url).page).toBe(page);
});

it.each([
  ['https://me:s3cret@example.com/repo.git', 'git+https://example.com/repo.git'],
  ['git@example.com:team/repo.git', 'git+ssh://git@example.com:team/repo.git'],
  ['ssh://me:s3cret@example.com:2222/repo.git', 'git+ssh://example.com:2222/repo.git'],
])('gives no links for the unknown host of %s', (remote, url) => {
  expect(parseRemote(remote)).toEqual({ url });
});

it.each([
  '/srv/repo.git',
  '../repo',
  'C:\\repo',
  'file:///srv/repo.git',
  'work:team/repo.git',
  'git@github.com-work:team/repo.git',
  'https://my.name:/s3cret@example.com/repo.git',
])('finds no address in %s', (url) => {
  expect(parseRemote(url)).toBeUndefined();
});
