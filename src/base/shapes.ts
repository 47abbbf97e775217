const specimens = new Map<unknown, object>();

/**
 * When a full collection finds no instance of a class, the runtime forgets its shape and discards all the code that it
 * has optimised for that shape. This keeps the first instance, and so all that it refers to, for good.
 */
export function keepShape<Instance extends object>(instance: Instance): Instance {
  if (!specimens.has(instance.constructor)) specimens.set(instance.constructor, instance);
  return instance;
}
