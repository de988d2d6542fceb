const char boot[] = "<boot pass>";
