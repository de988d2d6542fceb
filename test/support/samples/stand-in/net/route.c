const char route[] = "<net.route pass>";
