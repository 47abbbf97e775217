declare module 'fs-native-extensions' {
  /** Takes a kernel lock on the whole file if nobody holds a conflicting one. */
  export function tryLock(descriptor: number, options?: { shared?: boolean }): boolean;
}
