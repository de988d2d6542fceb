import { type Browser, chromium } from 'playwright-core';
import { findProgram } from '../../deploy/local/packages.ts';

// Without these, Chromium calls its maker's hosts at every start.
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** The `chromium` on PATH, which can reach only loopback. */
export function launchBrowser(): Promise<Browser> {
  const executablePath = findProgram('chromium');
  if (!executablePath)
    throw new Error('The browser tests need "chromium" on PATH: install the Debian package of that name.');
  return chromium.launch({ executablePath, args: FLAGS });
}
