/** Where an encrypted file of format 1, which is bound to no place, is still believed. */
import { isValidName } from '../../base/names.js';
import type { Disk } from '../disk/disk.js';
import { type Head, headAt } from '../encryption/file-head.js';
import type { Place } from '../encryption/places.js';
import { DamageError } from '../file-format.js';
import { manifestPath } from '../paths.js';
import { isUnbound } from './defaults.js';

/** A tenant's manifest is the last of its files to leave format 1. */
export function isUpgraded(plain: Disk, root: string, tenant: string): boolean {
  const head = isValidName(tenant) ? headAt(plain, manifestPath(root, tenant)) : undefined;
  return head !== undefined && !isUnbound(head);
}

/** Backups stay in format 1. In a tenant that has left it, such a file may have been moved in from anywhere. */
export function checkUnbound(plain: Disk, root: string, path: string, head: Head, place: Place): void {
  if (isUnbound(head) && place.backup === undefined && isUpgraded(plain, root, place.name.split('/')[0])) {
    throw new DamageError(path, 0, 'it has format 1, and the rest of its tenant has not');
  }
}
