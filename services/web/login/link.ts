import type { Settings } from '../../../libs/config/index.ts';
import { ADMIN } from '../../../schemas/principal.ts';
import { seal } from './sealed.ts';

const LINK_SECONDS = 24 * 3600;

/** A link that logs its reader in as the admin. */
export async function loginLink(settings: Settings): Promise<string> {
  const key = await seal(settings, 'link', { user: ADMIN.user }, LINK_SECONDS);
  return new URL(`/login/link?key=${key}`, settings.publicUrl).href;
}
