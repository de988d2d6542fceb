import { provideTestServers } from '../../dist/test/support/servers.js';

export default async function setUp() {
  globalThis.stopTestServers = await provideTestServers();
}
