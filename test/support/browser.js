import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { findBrowser } from '../../scripts/lib/project.js';

/**
 * Chromium aborts its requests, even those to loopback, whenever an address of the machine changes. Other tests add and
 * remove links all the time, so it is kept from hearing of that.
 */
export const launchBrowser = (...args) =>
  chromium.launch({
    executablePath: fileURLToPath(new URL('without-netlink.py', import.meta.url)),
    env: { ...process.env, TEST_BROWSER: findBrowser() },
    args: ['--disable-background-networking', ...args],
  });
