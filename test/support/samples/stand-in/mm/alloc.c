const char alloc[] = "<mm.alloc pass>";




const char swap[] = "<mm.swap pass>";
