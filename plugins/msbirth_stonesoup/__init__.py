"""msbirth as a Stone Soup initiator."""
