import type { Library } from '../library';

export const libraries: Library[] = [];
