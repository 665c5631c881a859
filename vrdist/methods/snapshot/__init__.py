"""Methods that correct their steps by an occasional full gradient: SVRG, SARAH and their kin."""
