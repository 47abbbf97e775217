import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { ShardwellError, toFailure } from '../../base/errors.js';
import { readOwnFile } from '../../storage/disk/file-owners.js';
import type { Settings } from '../settings.js';

export interface Certificate {
  readonly options: SecureContextOptions;
  readonly context: SecureContext;
  readonly expiresAtMs: number;
}

/** Nothing, if TLS is off. */
export function readCertificate({ TLS_ENABLE, TLS_CERT, TLS_KEY, DB_ROOT }: Settings): Certificate | undefined {
  if (TLS_ENABLE === 0) return undefined;
  if (TLS_CERT === '' || TLS_KEY === '') {
    throw new ShardwellError('invalid_setting', 'TLS_ENABLE needs TLS_CERT and TLS_KEY');
  }
  try {
    const options = {
      cert: readFileSync(TLS_CERT),
      key: readOwnFile(TLS_KEY, DB_ROOT),
      minVersion: 'TLSv1.3',
    } as const;
    const certificate = new X509Certificate(options.cert);
    // OpenSSL does not notice this by itself if the key is of another kind than the certificate's.
    if (!certificate.checkPrivateKey(createPrivateKey(options.key))) {
      throw new Error("the key is not the certificate's");
    }
    return { options, context: createSecureContext(options), expiresAtMs: Date.parse(certificate.validTo) };
  } catch (error) {
    throw new ShardwellError(
      'invalid_setting',
      `Cannot use TLS_CERT (${TLS_CERT}) with TLS_KEY (${TLS_KEY}): ${toFailure(error).message}`,
    );
  }
}
