"""The A&D UA-767PBT cuff and UC-321PBT scale."""
